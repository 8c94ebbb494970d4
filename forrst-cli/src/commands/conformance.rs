//! `forrst conformance`.

use std::{
    ffi::OsString,
    fs::File,
    path::{Path, PathBuf},
    time::Duration,
};

use forrst_conformance::{Callbacks, ClientRunner, Profile, Report, Runner, Subject};

use crate::{
    args::{arguments, duration},
    failure::Failure,
    ui::output,
};

#[derive(clap::Args)]
#[command(subcommand_negates_reqs = true, args_conflicts_with_subcommands = true)]
pub(crate) struct Args {
    #[command(subcommand)]
    other: Option<Other>,
    /// The server's endpoint, such as `http://127.0.0.1:8080/forrst`
    #[arg(long, env = "FORRST_URL", hide_env_values = true, required = true)]
    url: Option<String>,
    /// A bearer token. Prefer the variable: other users can see a command line
    #[arg(long, env = "FORRST_TOKEN", hide_env_values = true)]
    token: Option<String>,
    /// One of the server's long-running functions. It is called up to about 200 times, and has to be accepted
    #[arg(long, value_name = "NAME")]
    function: Option<String>,
    /// That function's arguments: JSON, @FILE or -
    #[arg(long, value_name = "JSON", requires = "function")]
    arguments: Option<String>,
    /// A JSON file with functions, their results, headers, a second caller and a callback receiver
    #[arg(long, value_name = "FILE")]
    profile: Option<PathBuf>,
    /// Check callbacks with a receiver on this address; the secret is in FORRST_CALLBACK_SECRET
    #[arg(long, value_name = "HOST:PORT")]
    callback_listen: Option<String>,
    /// Fail if the server does without this extension, such as idempotency. Can be repeated
    #[arg(long, value_name = "NAME")]
    require: Vec<String>,
    #[command(flatten)]
    run: Run,
}

#[derive(clap::Subcommand)]
enum Other {
    /// Check any Forrst client, by playing a scripted server against it
    Client {
        #[command(flatten)]
        run: Run,
        /// The client's adapter, which reads a task as JSON and prints a report
        #[arg(last = true, required = true, value_name = "COMMAND")]
        command: Vec<OsString>,
    },
}

#[derive(clap::Args)]
struct Run {
    /// The form of the report
    #[arg(long, value_enum, default_value_t = Format::Text)]
    format: Format,
    /// Short for --format json
    #[arg(long, conflicts_with = "format")]
    json: bool,
    /// Fail on a broken SHOULD too
    #[arg(long)]
    strict: bool,
    /// Run only the cases whose name or requirement begins so, such as async/list or IDEM-003
    #[arg(long, value_name = "PREFIX")]
    filter: Vec<String>,
    /// Leave out the cases whose name or requirement begins so
    #[arg(long, value_name = "PREFIX")]
    exclude: Vec<String>,
    /// A file with the name of a case that is known to fail on each line
    #[arg(long, value_name = "FILE")]
    known_failing: Option<PathBuf>,
    /// The longest time for one case; the function may take four times as long
    #[arg(long, value_name = "DURATION", value_parser = duration::parse, default_value = "30s")]
    timeout: Duration,
    /// The most cases that run at once [default: 32 for a server, 8 for a client]
    #[arg(long, value_name = "N")]
    parallel: Option<usize>,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Format {
    Text,
    Json,
    Junit,
}

pub(crate) async fn run(args: Args) -> Result<(), Failure> {
    // The two runners have these methods in common, and no trait.
    macro_rules! run {
        ($runner:expr, $run:expr) => {{
            let mut runner = $runner.strict($run.strict).timeout($run.timeout);
            runner = $run.parallel.into_iter().fold(runner, |it, cases| it.parallel(cases));
            runner = $run.filter.iter().fold(runner, |it, pattern| it.filter(pattern));
            runner = $run.exclude.iter().fold(runner, |it, pattern| it.exclude(pattern));
            runner = known_failing(&$run)?.iter().fold(runner, |it, name| it.known_failing(name));
            let report = runner.run().await.map_err(|error| Failure::Usage(error.to_string()))?;
            show(&report, &$run)
        }};
    }
    if let Some(Other::Client { run, command }) = args.other {
        return run!(ClientRunner::new(command), run);
    }
    let runner = Runner::new(args.url.as_deref().unwrap_or_default()).profile(profile(&args)?);
    run!(args.require.iter().fold(runner, Runner::require), args.run)
}

fn known_failing(run: &Run) -> Result<Vec<String>, Failure> {
    let text = run.known_failing.as_deref().map(read).transpose()?.unwrap_or_default();
    let names = text.lines().map(|line| line.split('#').next().unwrap_or_default().trim());
    Ok(names.filter(|name| !name.is_empty()).map(str::to_owned).collect())
}

fn show(report: &Report, args: &Run) -> Result<(), Failure> {
    let lines = |text: String| text.lines().try_for_each(output::line);
    let printed = match if args.json { Format::Json } else { args.format } {
        Format::Text => lines(report.to_string()),
        Format::Json => output::json(report),
        Format::Junit => lines(report.to_junit()),
    };
    // The verdict stands even if the reader of the report has gone.
    match (report.succeeded(), report.reached_server()) {
        (true, _) => printed,
        (false, true) => Err(Failure::Reported(1)),
        (false, false) => Err(Failure::Reported(3)),
    }
}

fn profile(args: &Args) -> Result<Profile, Failure> {
    let mut profile = Profile::default();
    if let Some(path) = &args.profile {
        let parsed = read(path)?.parse();
        profile = parsed.map_err(|error| Failure::Usage(format!("{}: {error}", path.display())))?;
    }
    if let Some(name) = &args.function {
        let arguments = arguments::read(args.arguments.as_deref().unwrap_or("{}"))?.parse();
        let arguments =
            arguments.map_err(|error| Failure::Usage(format!("--arguments: {error}")))?;
        profile.function = Some(Subject::new(name, arguments));
    }
    if let Some(token) = args.token.as_deref().map(str::trim).filter(|token| !token.is_empty()) {
        profile.headers.retain(|name, _| !name.eq_ignore_ascii_case("authorization"));
        profile.headers.insert("authorization".into(), format!("Bearer {token}"));
    }
    if let Some(address) = &args.callback_listen {
        profile.callbacks.get_or_insert(Callbacks::new(address)).listen.clone_from(address);
    }
    if let Some(callbacks) = &mut profile.callbacks {
        callbacks.secret = callbacks.secret.take().or(std::env::var("FORRST_CALLBACK_SECRET").ok());
    }
    Ok(profile)
}

fn read(path: &Path) -> Result<String, Failure> {
    let text = File::open(path).and_then(arguments::text_of);
    text.map_err(|error| Failure::Usage(format!("{}: {error}", path.display())))
}
