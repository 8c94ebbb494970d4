//! `forrst serve`.

use std::{future::ready, io::Write, path::Path};

use forrst_server::{Builder, Service, StartError, Store, Tls};
use futures_util::future::{BoxFuture, OptionFuture};

use crate::{
    failure::{Cause, Failure},
    server::{
        config::Config, demo, flags::Flags, log, monitoring::Monitoring, tokens::file::TokensFile,
        traces::Traces,
    },
};

const SECRET_VARIABLE: &str = "FORRST_CALLBACK_SECRET";
const KEY_VARIABLE: &str = "FORRST_WEBHOOK_KEY";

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

pub(crate) async fn run(mut args: Flags) -> Result<(), Failure> {
    let early = log::subscriber("info", args.log_format.unwrap_or_default());
    let document = tracing::dispatcher::with_default(&early, || Config::open(&mut args));
    drop(early);
    let format = args.log_format.unwrap_or_default();
    log::to_standard_error("info", format);
    let served = async {
        let config = Config::check(document?, &mut args).await?;
        let traces = Traces::install();
        let served = serve(args, config, traces.is_some()).await;
        if let Some(traces) = traces {
            traces.flush().await;
        }
        served
    };
    served.await.map_err(|error| match format {
        log::Format::Json if tracing::event_enabled!(tracing::Level::ERROR) => {
            tracing::error!(%error, "the server cannot start");
            Failure::Reported(1)
        }
        _ => Failure::Other(error),
    })
}

fn tls(args: &Flags) -> Result<Option<Tls>, Cause> {
    match (&args.tls_cert, &args.tls_key) {
        (Some(certificate), Some(key)) => Ok(Some(Tls::from_pem_files(certificate, key)?)),
        (None, None) => Ok(None),
        (Some(_), None) => Err("--tls-cert needs --tls-key, which may name the same file".into()),
        (None, Some(_)) => Err("--tls-key needs --tls-cert, which may name the same file".into()),
    }
}

/// What answers on a Unix socket until the service has shut down.
async fn bind_socket(service: &Service, path: &Path) -> Result<BoxFuture<'static, ()>, Cause> {
    #[cfg(unix)]
    return Ok(Box::pin(service.bind_unix(path).await?.run()));
    #[cfg(not(unix))]
    Err(format!(
        "{} cannot listen on {}: this system has no Unix sockets",
        service.name(),
        path.display()
    )
    .into())
}

async fn serve(args: Flags, mut config: Config, is_traced: bool) -> Result<(), Cause> {
    #[cfg(unix)]
    allow_more_open_files();
    let mut monitoring = Monitoring::install()?;
    let tls = tls(&args)?;
    let store = args.store.store(&args.postgres).map_err(|why| config.about_store(why))?;
    let mut builder = Service::builder("forrst")
        .store(if args.demo && args.store.store.is_none() { Store::memory() } else { store })
        .fair(args.fair)
        .polls_during_maintenance(args.polls_during_maintenance)
        .limits(args.limits.checked()?)
        .opentelemetry(is_traced)
        .allow_unauthenticated(args.allow_unauthenticated);
    builder =
        args.allow_origin.iter().fold(builder, |builder, origin| builder.allow_origin(origin));
    builder = config.commands.drain(..).fold(builder, Builder::command);
    builder = config.extensions.apply(builder);
    let schedules = config.schedules.iter().map(|schedule| schedule.definition.clone());
    builder = schedules.fold(builder, Builder::schedule_raw);
    if args.test_service {
        builder = forrst_conformance::test_service::register(builder);
    }
    if args.demo {
        builder = demo::register(builder);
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
    if let Some(retention) = args.failed_retention {
        builder = builder.failed_retention(retention);
    }
    if let Some(url) = &args.public_url {
        builder = builder.public_url(url);
    }
    if let Some(name) = &args.node {
        builder = builder.node(name);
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
    let tokens = args.tokens.clone().map(TokensFile::open).transpose()?;
    if let Some(tokens) = tokens.clone() {
        monitoring.restrict(tokens.clone());
        builder = builder.authenticate(move |head| {
            #[cfg(unix)]
            if let Some(caller) = crate::server::peer::caller(&head) {
                return ready(Ok(caller));
            }
            ready(tokens.caller(&head.headers))
        });
    }
    match std::env::var(SECRET_VARIABLE) {
        Ok(secret) => builder = builder.callback_secret(secret),
        Err(std::env::VarError::NotPresent) if args.callback_allow.is_empty() => {}
        Err(_) => {
            return Err(format!("callbacks need a secret, as text, in {SECRET_VARIABLE}").into());
        }
    }
    if let Some(key) = std::env::var_os(KEY_VARIABLE) {
        builder = builder.webhook_key(key.to_string_lossy());
    }
    let builder =
        args.callback_allow.iter().fold(builder, |builder, host| builder.callback_allow(host));

    let listen = args.listen.as_deref().unwrap_or("127.0.0.1:8080");
    // A started service claims work at once, and would have to drain it before it could report this.
    let tried = tokio::net::TcpListener::bind(listen).await.map(drop);
    tried.map_err(|why| format!("cannot listen on {listen}: {why}"))?;
    let service = builder.start().await.map_err(|error| match error {
        StartError::Store { .. } => config.about_store(error),
        _ => config.about_functions(error),
    })?;
    let bound = async {
        let socket =
            OptionFuture::from(args.socket.as_deref().map(|path| bind_socket(&service, path)));
        Ok((service.bind(listen).await?, socket.await.transpose()?))
    };
    let (server, socket) = match bound.await {
        Ok((server, socket)) => (server.merge(monitoring.router(&service)), socket),
        Err(error) => {
            service.shutdown().await;
            return Err(error);
        }
    };
    let server = match tokens {
        _ if args.no_dashboard => server,
        Some(tokens) => server.merge(forrst_dashboard::router_with_sign_in(&service, tokens)),
        None => server.merge(forrst_dashboard::router(&service)),
    };
    let (scheme, server) = match tls {
        Some(tls) => ("https", server.tls(tls)),
        None => ("http", server),
    };
    let (address, running) = (server.local_addr(), server.run());
    // A closed standard output is no reason not to serve.
    let _ = writeln!(std::io::stdout(), "listening on {scheme}://{address}");
    if args.demo {
        if let Err(error) = demo::begin(&service).await {
            tracing::warn!(%error, "cannot start the demo's first operations");
        }
        if !args.no_dashboard {
            let _ =
                writeln!(std::io::stdout(), "the dashboard is at {scheme}://{address}/forrst/ui/");
        }
    }
    tokio::join!(running, OptionFuture::from(socket));
    Ok(())
}
