//! Collects the figures of all rounds, and prints them with the targets.

/// What a figure, or the ratio of two, has to be.
pub enum Target {
    AtLeast(f64),
    AtMost(f64),
    /// The ratio has to be at most that, unless the figure itself is under this.
    SmallOrAtMost {
        ratio: f64,
        figure: f64,
    },
}

#[derive(Default)]
pub struct Table {
    figures: Vec<(String, &'static str, Vec<f64>)>,
    targets: Vec<(String, Vec<String>, Target)>,
}

pub fn quantile(samples: &[f64], part: f64) -> f64 {
    let mut sorted = samples.to_vec();
    sorted.sort_by(f64::total_cmp);
    sorted[((sorted.len() - 1) as f64 * part).round() as usize]
}

impl Table {
    pub fn add(&mut self, name: &str, unit: &'static str, sample: f64) {
        eprintln!("{name}: {} {unit}", rounded(sample));
        match self.figures.iter_mut().find(|figure| figure.0 == name) {
            Some(figure) => figure.2.push(sample),
            None => self.figures.push((name.to_owned(), unit, vec![sample])),
        }
    }

    /// Sets a target for the figure `name`, divided by the least of those in `over`.
    pub fn target(&mut self, name: &str, over: &[&str], target: Target) {
        self.targets.push((
            name.to_owned(),
            over.iter().map(|it| (*it).to_owned()).collect(),
            target,
        ));
    }

    pub fn median(&self, name: &str) -> Option<f64> {
        self.figures.iter().find(|figure| figure.0 == name).map(|figure| quantile(&figure.2, 0.5))
    }

    pub fn print(&self) {
        println!("| Measure | Median | Least to most |\n|---|---:|---:|");
        for (name, unit, samples) in &self.figures {
            let [least, median, most] =
                [0.0, 0.5, 1.0].map(|part| rounded(quantile(samples, part)));
            println!("| {name} | {median} {unit} | {least} to {most} |");
        }
        println!("\n| Measure | Over | Found | Target | Met |\n|---|---|---:|---:|---|");
        for (name, over, target) in &self.targets {
            let bases = over.iter().filter_map(|name| Some((name.as_str(), self.median(name)?)));
            let base = if over.is_empty() {
                Some(("", 1.0))
            } else {
                bases.min_by(|a, b| a.1.total_cmp(&b.1))
            };
            let Some((figure, (over, base))) = self.median(name).zip(base) else { continue };
            let found = figure / base;
            let (bound, met) = match *target {
                Target::AtLeast(bound) => (format!("≥ {bound}"), found >= bound),
                Target::AtMost(bound) => (format!("≤ {bound}"), found <= bound),
                Target::SmallOrAtMost { ratio, figure: under } => {
                    (format!("≤ {ratio}, or under {under}"), found <= ratio || figure < under)
                }
            };
            println!(
                "| {name} | {over} | {found:.2} | {bound} | {} |",
                if met { "yes" } else { "**no**" }
            );
        }
    }
}

fn rounded(value: f64) -> String {
    match value {
        1000.0.. => format!("{:.0}", (value / 10.0).round() * 10.0),
        10.0.. => format!("{value:.1}"),
        _ => format!("{value:.2}"),
    }
}
