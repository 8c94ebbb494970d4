//! `forrst serve`.

use std::io::Write;

use forrst_server::{Builder, Service, StartError};

use crate::{
    failure::Cause,
    server::{config::Config, flags::Flags, log, monitoring::Monitoring, tokens::Tokens},
};

const SECRET_VARIABLE: &str = "FORRST_CALLBACK_SECRET";

/// Each connection is an open file, and a process often starts with room for only 256 or 1,024.
#[cfg(unix)]
fn allow_more_open_files() {
    use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
    let Rlimit { current: Some(current), maximum } = getrlimit(Resource::Nofile) else { return };
    // macOS may refuse the first, though it reports no maximum.
    for wanted in [65_536, 10_240].map(|it: u64| it.min(maximum.unwrap_or(it))) {
        let raised = Rlimit { current: Some(wanted), maximum };
        if wanted <= current || setrlimit(Resource::Nofile, raised).is_ok() {
            return;
        }
    }
}

pub(crate) async fn run(mut args: Flags) -> Result<(), Cause> {
    log::to_standard_error("info");
    #[cfg(unix)]
    allow_more_open_files();
    let mut monitoring = Monitoring::install()?;
    let mut config = Config::read(&mut args).await?;
    let mut builder = Service::builder("forrst")
        .store(args.store.store(&args.postgres).map_err(|why| config.about_store(why))?)
        .fair(args.fair)
        .allow_unauthenticated(args.allow_unauthenticated);
    builder =
        args.allow_origin.iter().fold(builder, |builder, origin| builder.allow_origin(origin));
    builder = config.commands.drain(..).fold(builder, Builder::command);
    let schedules = config.schedules.iter().map(|schedule| schedule.definition.clone());
    builder = schedules.fold(builder, Builder::schedule_raw);
    if args.test_service {
        builder = forrst_conformance::test_service::register(builder);
    }
    if let Some(workers) = args.workers {
        builder = builder.workers(workers);
    }
    if let Some(lease) = args.lease {
        builder = builder.lease(lease);
    }
    if let Some(retention) = args.retention {
        builder = builder.retention(retention);
    }
    if let Some(grace) = args.grace {
        builder = builder.grace(grace);
    }
    if let Some(folder) = &args.state_dir {
        builder = builder.state_dir(folder);
    }
    if let Some(drain) = args.drain {
        builder = builder.drain(drain);
    }
    if let Some(path) = &args.tokens {
        let tokens = monitoring.restrict(Tokens::read(path)?);
        builder =
            builder.authenticate(move |head| std::future::ready(tokens.caller(&head.headers)));
    }
    match std::env::var(SECRET_VARIABLE) {
        Ok(secret) => builder = builder.callback_secret(secret),
        Err(std::env::VarError::NotPresent) if args.callback_allow.is_empty() => {}
        Err(_) => {
            return Err(format!("callbacks need a secret, as text, in {SECRET_VARIABLE}").into());
        }
    }
    let builder =
        args.callback_allow.iter().fold(builder, |builder, host| builder.callback_allow(host));

    let listen = args.listen.as_deref().unwrap_or("127.0.0.1:8080");
    // A started service claims work at once, and would have to drain it before it could report this.
    let tried = tokio::net::TcpListener::bind(listen).await.map(drop);
    tried.map_err(|why| format!("cannot listen on {listen}: {why}"))?;
    let service = builder.start().await.map_err(|error| match error {
        StartError::Store { .. } => config.about_store(error),
        _ => config.about_schedules(error),
    })?;
    let server = match service.bind(listen).await {
        Ok(server) => server.merge(monitoring.router(&service)),
        Err(error) => {
            service.shutdown().await;
            return Err(error.into());
        }
    };
    let (address, running) = (server.local_addr(), server.run());
    // A closed standard output is no reason not to serve.
    let _ = writeln!(std::io::stdout(), "listening on http://{address}");
    running.await;
    Ok(())
}
