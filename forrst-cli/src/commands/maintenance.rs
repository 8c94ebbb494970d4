//! `forrst maintenance`

use forrst_client::{Timestamp, extension::Maintenance};
use forrst_core::operations::MAINTENANCE;

use crate::{
    args::{connection::Connection, time},
    failure::Failure,
    ui::report,
};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// Whether to open the window, or to end it
    state: State,
    /// Only this function, in all its versions. Without it, the whole server
    #[arg(long, value_name = "NAME")]
    function: Option<String>,
    /// What callers are told
    #[arg(long, value_name = "TEXT")]
    reason: Option<String>,
    /// When the window ends by itself: a time such as 2030-01-31T09:00Z, or a duration from now such as 30m
    #[arg(long, value_name = "TIME", value_parser = time::parse_future)]
    until: Option<Timestamp>,
    #[command(flatten)]
    connection: Connection,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum State {
    On,
    Off,
}

pub(crate) async fn run(args: Args) -> Result<(), Failure> {
    let Args { state, function, reason, until, connection } = args;
    if state == State::Off && (reason.is_some() || until.is_some()) {
        return Err(Failure::Usage("--reason and --until go with `maintenance on`".into()));
    }
    let mut window = Maintenance::default();
    (window.active, window.function) = (state == State::On, function);
    (window.reason, window.until) = (reason, until);
    let window = connection.client()?.call(MAINTENANCE, &window).await?;
    report::print(connection.json(), &window, |window| {
        let subject =
            window.function.as_ref().map_or("the server".into(), |it| format!("function {it}"));
        vec![match (window.active, window.until) {
            (false, _) => format!("{subject} is not under maintenance"),
            (true, None) => format!("{subject} is under maintenance"),
            (true, Some(until)) => format!("{subject} is under maintenance until {until}"),
        }]
    })
}
