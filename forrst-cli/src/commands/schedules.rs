//! `forrst schedules`

use std::time::Duration;

use forrst_client::{Client, ScheduleDefinition, Timestamp, Version};
use forrst_core::operations::{Deleted, Missed, Overlap};

use super::{pause::confirm, wait::Launch};
use crate::{
    args::{arguments, connection::Connection, duration, time},
    failure::Failure,
    ui::{report, schedule},
};

#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(subcommand)]
    action: Option<Action>,
    /// How many of its next ticks to list for each schedule, up to 100 [default: 1]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(..=100))]
    upcoming: Option<u32>,
    /// List the ticks after this time, such as 2030-01-31T09:00Z, in place of the present
    #[arg(long, value_name = "TIME", value_parser = time::parse)]
    after: Option<Timestamp>,
    #[command(flatten)]
    connection: Connection,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Create a schedule, or replace the one of that name
    Set(Box<Definition>),
    /// Remove a schedule; the operations that it has started go on
    Delete(Name),
    /// Start a schedule's operation now, and print its id
    Run {
        #[command(flatten)]
        schedule: Name,
        #[command(flatten)]
        launch: Launch,
    },
    /// Skip a schedule's ticks until it is resumed
    Pause(Name),
    /// End a schedule's pause
    Resume(Name),
}

#[derive(clap::Args)]
struct Name {
    /// The schedule's name
    name: String,
}

#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("timetable").args(["cron", "every"]).required(true))]
struct Definition {
    /// The schedule's name, which its operations have as their label `schedule`
    name: String,
    /// The function to start
    function: String,
    /// A JSON object, @FILE to read it from a file, or - for standard input
    arguments: Option<String>,
    /// A cron line of five fields in quotes, such as '30 2 * * *', or @daily and the like
    #[arg(long, value_name = "LINE")]
    cron: Option<String>,
    /// The time between two ticks, such as 15m
    #[arg(long, value_name = "DURATION", value_parser = duration::parse)]
    every: Option<Duration>,
    /// The IANA time zone of --cron, such as Europe/Berlin [default: UTC]
    #[arg(long, value_name = "ZONE")]
    timezone: Option<String>,
    /// Which ticks run after a time with no server: latest, skip or all [default: latest]
    #[arg(long, value_name = "RULE")]
    missed: Option<Missed>,
    /// What a tick does while the last operation has not ended: skip, allow or replace [default: skip]
    #[arg(long, value_name = "RULE")]
    overlap: Option<Overlap>,
    /// The function's exact version. Without it, each tick takes the highest release
    #[arg(long, value_name = "VERSION")]
    function_version: Option<Version>,
}

impl Definition {
    fn read(self) -> Result<ScheduleDefinition, Failure> {
        let mut schedule = ScheduleDefinition::new(self.name, self.function);
        schedule.version = self.function_version;
        schedule.arguments = self.arguments.as_deref().map(arguments::read).transpose()?;
        (schedule.cron, schedule.timezone) = (self.cron, self.timezone);
        schedule.every = self.every.map(Into::into);
        schedule.missed = self.missed.unwrap_or_default();
        schedule.overlap = self.overlap.unwrap_or_default();
        Ok(schedule)
    }
}

pub(crate) async fn run(args: Args) -> Result<(), Failure> {
    let (client, json) = (args.connection.shared_client()?, args.connection.json());
    match args.action {
        None => {
            let list = client.schedules().upcoming(args.upcoming.unwrap_or(1));
            let list = args.after.into_iter().fold(list, |list, time| list.after(time));
            report::print(json, &list.await?, schedule::list)
        }
        Some(_) if args.upcoming.is_some() || args.after.is_some() => {
            Err(Failure::Usage("--upcoming and --after are for the list of schedules alone".into()))
        }
        Some(action) => act(&client, action, json).await,
    }
}

async fn act(client: &Client, action: Action, json: bool) -> Result<(), Failure> {
    match action {
        Action::Set(definition) => {
            report::print(json, &client.set_schedule(&definition.read()?).await?, schedule::lines)
        }
        Action::Delete(Name { name }) => {
            client.delete_schedule(&name).await?;
            let mut answer = Deleted::default();
            answer.deleted = true;
            report::print(json, &answer, |_| vec![format!("deleted schedule {name}")])
        }
        Action::Run { schedule, launch } => {
            launch.run(json, client.run_schedule(schedule.name)).await
        }
        Action::Pause(Name { name }) => {
            client.pause_schedule(&name).await?;
            confirm(json, &format!("schedule {name}"), true)
        }
        Action::Resume(Name { name }) => {
            client.resume_schedule(&name).await?;
            confirm(json, &format!("schedule {name}"), false)
        }
    }
}
