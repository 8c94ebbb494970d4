//! Feeds parsers with seeded mutations of valid inputs.
//!
//! A test runs a fixed number of cases, the same each time. With `FORRST_FUZZ_SECONDS=N` it goes on for
//! N seconds, which its parsers share, and prints its counts. `FORRST_FUZZ_SEED` chooses other cases.

use std::{
    fmt,
    fs::File,
    io::{Seek, Write},
    ops::Range,
    panic::{AssertUnwindSafe, catch_unwind},
    sync::{Mutex, mpsc},
    thread,
    time::{Duration, Instant},
};

const CASES: u64 = 2000;
const INPUT_BYTES: usize = 16 << 10;
/// How many accepted inputs are kept to be mutated further, and how long each may be.
const POOL: usize = 500;
const POOL_BYTES: usize = 1500;
/// A case that takes this long counts as endless.
const PATIENCE: Duration = Duration::from_secs(30);

const NUMBERS: &str = "0 1 -1 -0 +1 00 7 31 32 59 60 255 256 65535 65536 2147483647 2147483648 \
    4294967296 9007199254740993 9223372036854775807 9223372036854775808 -9223372036854775808 \
    18446744073709551615 18446744073709551616 999999999999999999999999999999999999999999 0.5 \
    0.0000000001 1e308 1e999 1e-999 NaN inf";

#[rustfmt::skip]
const ODDITIES: &[&str] = &[
    "\0", "\t", "\n", "\r", "\r\n", " ", "\x1b[31m", "\x7f", "\u{85}", "\u{a0}", "\u{2028}", "\u{202e}",
    "\u{feff}", "é", "ß", "İ", "\u{212a}", "e\u{301}", "٣", "報", "😀", "\u{10ffff}", "\"", "'", "\\",
    "\\\\", "\\\"", "\\n", "\\u0000", "\\ud800", "%", "%00", "%ff", "%2F", "$", "${", "*/", "<b>", "&",
    "#", "@", "/", "..", ":", ";", ",", "=", "?", "-", "*", "{", "}", "[", "]",
];

const VALUES: &[&str] = &["null", "true", "false", "0", "\"\"", "[]", "{}", "[[]]", "[null]"];

type Check<'a> = Box<dyn FnMut(&[u8]) -> bool + 'a>;

/// A parser under test.
#[must_use]
pub struct Parser<'a> {
    name: &'a str,
    examples: Vec<Vec<u8>>,
    check: Check<'a>,
    is_text: bool,
    cases: u64,
}

impl fmt::Debug for Parser<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Parser").field("name", &self.name).finish_non_exhaustive()
    }
}

impl<'a> Parser<'a> {
    /// `check` parses an input, asserts what has to hold, and says whether the input was accepted. A
    /// parser that refuses nothing says whether it found anything. Each example has to be accepted.
    pub fn of_bytes(
        name: &'a str,
        examples: &[impl AsRef<[u8]>],
        check: impl FnMut(&[u8]) -> bool + 'a,
    ) -> Self {
        let examples = examples.iter().map(|it| it.as_ref().to_vec()).collect();
        Self { name, examples, check: Box::new(check), is_text: false, cases: CASES }
    }

    /// As [`Parser::of_bytes`], with inputs that are UTF-8.
    pub fn of_text(
        name: &'a str,
        examples: &[impl AsRef<[u8]>],
        mut check: impl FnMut(&str) -> bool + 'a,
    ) -> Self {
        let check = move |bytes: &[u8]| check(&String::from_utf8_lossy(bytes));
        Self { is_text: true, ..Self::of_bytes(name, examples, check) }
    }

    /// The number of cases in a run that is not timed, for a parser that is slow.
    pub fn cases(self, cases: u64) -> Self {
        Self { cases, ..self }
    }

    fn run(mut self, seed: u64, time: Option<Duration>, current: &Mutex<Case>) {
        let (name, start) = (self.name, Instant::now());
        let mut accepts = |input: &[u8]| {
            let case = Case { parser: name.into(), seed, input: input.into(), at: Instant::now() };
            *current.lock().unwrap() = case;
            catch_unwind(AssertUnwindSafe(|| (self.check)(input))).unwrap_or_else(|_| {
                let case = current.lock().unwrap().to_string();
                panic!("a case has failed: {case}")
            })
        };
        for example in &self.examples {
            assert!(accepts(example), "{name} refuses its example {}", example.escape_ascii());
        }
        let (mut mutator, mut cases, mut accepted) = (Mutator::new(seed, &self.examples), 0, 0);
        while cases < self.cases || time.is_some_and(|time| start.elapsed() < time) {
            let mut input = mutator.input();
            if self.is_text {
                input = String::from_utf8_lossy(&input).into_owned().into_bytes();
            }
            if self.examples.contains(&input) {
                continue;
            }
            cases += 1;
            if accepts(&input) {
                accepted += 1;
                mutator.keep(input);
            }
        }
        let counts = format!("{name}: seed {seed}, {cases} cases, {accepted} accepted");
        assert!(0 < accepted && accepted < cases, "the test shows nothing: {counts}");
        if time.is_some() {
            say(&counts);
        }
    }
}

/// Fuzzes each of `parsers` in turn.
///
/// # Panics
///
/// If a check panics, or if a parser has accepted all mutations or none. A case that does not end
/// stops the process.
pub fn run<const N: usize>(parsers: [Parser<'_>; N]) {
    let seed = setting("FORRST_FUZZ_SEED").unwrap_or(1);
    let time = setting("FORRST_FUZZ_SECONDS").map(|it| Duration::from_secs(it) / N as u32);
    let none = Case { parser: String::new(), seed, input: Vec::new(), at: Instant::now() };
    let current = &Mutex::new(none);
    thread::scope(|scope| {
        let (_running, ended) = mpsc::channel::<()>();
        scope.spawn(move || {
            while ended.recv_timeout(PATIENCE / 10) == Err(mpsc::RecvTimeoutError::Timeout) {
                let case = current.lock().unwrap();
                if case.at.elapsed() > PATIENCE {
                    say(&format!("a case does not end: {case}"));
                    std::process::exit(101);
                }
            }
        });
        parsers.into_iter().for_each(|parser| parser.run(seed, time, current));
    });
}

/// Makes `bytes` the content of `file`. Some file systems go to the disk for one that is emptied first.
///
/// # Panics
///
/// If the file cannot be written.
pub fn overwrite(mut file: &File, bytes: &[u8]) {
    file.rewind().and_then(|()| file.write_all(bytes)).unwrap();
    file.set_len(bytes.len() as u64).unwrap();
}

fn setting(name: &str) -> Option<u64> {
    let text = std::env::var(name).ok().filter(|it| !it.is_empty())?;
    Some(text.parse().unwrap_or_else(|_| panic!("{name} must be a whole number")))
}

/// The test harness captures `eprintln!`, and shows it only for a failure.
fn say(line: &str) {
    let _ = std::io::stderr().write_all(format!("{line}\n").as_bytes());
}

struct Case {
    parser: String,
    seed: u64,
    input: Vec<u8>,
    at: Instant,
}

impl fmt::Display for Case {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}, FORRST_FUZZ_SEED={}, input ", self.parser, self.seed)?;
        match str::from_utf8(&self.input) {
            Ok(text) => write!(f, "{text:?}"),
            Err(_) => write!(f, "b\"{}\"", self.input.escape_ascii()),
        }
    }
}

/// SplitMix64, so that a seed means the same cases whatever a dependency does.
struct Random(u64);

impl Random {
    fn below(&mut self, end: usize) -> usize {
        self.0 = self.0.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let mixed = (self.0 ^ (self.0 >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let mixed = (mixed ^ (mixed >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
        ((mixed ^ (mixed >> 31)) % end.max(1) as u64) as usize
    }

    fn pick<'a, T>(&mut self, all: &'a [T]) -> &'a T {
        &all[self.below(all.len())]
    }

    fn span(&mut self, bytes: &[u8]) -> Range<usize> {
        let (start, most) = (self.below(bytes.len() + 1), *self.pick(&[1, 4, 16, 256]));
        start..bytes.len().min(start + 1 + self.below(most))
    }

    /// One of `spans`, or the start if there are none.
    fn one_of(&mut self, spans: &[Range<usize>]) -> Range<usize> {
        spans.get(self.below(spans.len())).cloned().unwrap_or(0..0)
    }
}

struct Mutator<'a> {
    random: Random,
    examples: &'a [Vec<u8>],
    pool: Vec<Vec<u8>>,
    numbers: Vec<&'static str>,
}

impl<'a> Mutator<'a> {
    fn new(seed: u64, examples: &'a [Vec<u8>]) -> Self {
        let numbers = NUMBERS.split(' ').collect();
        Self { random: Random(seed), examples, pool: examples.to_vec(), numbers }
    }

    fn keep(&mut self, input: Vec<u8>) {
        if input.len() <= POOL_BYTES {
            if self.pool.len() >= POOL {
                self.pool.swap_remove(self.random.below(POOL));
            }
            self.pool.push(input);
        }
    }

    fn input(&mut self) -> Vec<u8> {
        // The pool drifts, so some cases start afresh.
        let from = if self.random.below(4) == 0 { self.examples } else { &self.pool };
        let mut input = self.random.pick(from).clone();
        for _ in 0..*self.random.pick(&[1, 1, 1, 2, 2, 3, 6]) {
            let (span, new) = self.edit(&input);
            input.splice(span, new);
            input.truncate(INPUT_BYTES);
        }
        input
    }

    /// A part of `input`, and what takes its place.
    fn edit(&mut self, input: &[u8]) -> (Range<usize>, Vec<u8>) {
        let random = &mut self.random;
        let (other, span) = (&random.pick(self.examples)[..], random.span(input));
        let (gap, times) = (span.start..span.start, *random.pick(&[2, 2, 2, 3, 3, 9, 40, 300]));
        match random.below(16) {
            0 => (span, Vec::new()),
            1 => (span.start..input.len(), Vec::new()),
            2 => (span.start..input.len(), other[random.below(other.len())..].to_vec()),
            3 => (gap, other[random.span(other)].to_vec()),
            4 => (span.clone(), input[span].repeat(times)),
            5 => {
                let byte = span.start..span.end.min(span.start + 1);
                (byte.clone(), input[byte].iter().map(|it| it ^ (1 << random.below(8))).collect())
            }
            6 => (gap, vec![random.below(256) as u8]),
            7 | 8 => (gap, random.pick(ODDITIES).as_bytes().to_vec()),
            9 => {
                let mut numbers = words(input);
                numbers.retain(|it| input[it.start].is_ascii_digit());
                (random.one_of(&numbers), random.pick(&self.numbers).as_bytes().to_vec())
            }
            10 | 11 => (random.one_of(&words(input)), other[random.one_of(&words(other))].to_vec()),
            12 => (random.one_of(&groups(input)), other[random.one_of(&groups(other))].to_vec()),
            13 => (random.one_of(&groups(input)), random.pick(VALUES).as_bytes().to_vec()),
            14 => {
                let item = random.one_of(&groups(input));
                (item.clone(), vec![&input[item]; times].join(&b","[..]))
            }
            // What stands around an inner group is repeated, which nests it deeply.
            _ => {
                let outer = random.one_of(&groups(input));
                let whole = &input[outer.clone()];
                let Range { start, end } = random.one_of(&groups(whole));
                let (before, after) = (whole[..start].repeat(times), whole[end..].repeat(times));
                (outer, [&before, &whole[start..end], &after].concat())
            }
        }
    }
}

/// The runs of digits, and those of letters.
fn words(bytes: &[u8]) -> Vec<Range<usize>> {
    let kind = |it: &u8| (it.is_ascii_digit(), it.is_ascii_alphabetic() || *it == b'_');
    let (mut found, mut at) = (Vec::new(), 0);
    for run in bytes.chunk_by(|a, b| kind(a) == kind(b)) {
        if kind(&run[0]) != (false, false) {
            found.push(at..at + run.len());
        }
        at += run.len();
    }
    found
}

/// What stands in brackets, braces or double quotes, with those.
fn groups(bytes: &[u8]) -> Vec<Range<usize>> {
    let (mut found, mut open, mut quote, mut is_escaped) = (Vec::new(), Vec::new(), None, false);
    for (at, byte) in bytes.iter().enumerate() {
        match (byte, quote) {
            (b'"', None) => quote = Some(at),
            (b'"', Some(_)) if !is_escaped => found.extend(quote.take().map(|it| it..at + 1)),
            (b'[' | b'{', None) => open.push(at),
            (b']' | b'}', None) => found.extend(open.pop().map(|it| it..at + 1)),
            _ => {}
        }
        is_escaped = *byte == b'\\' && !is_escaped;
    }
    found
}
