//! `forrst serve`.

use std::{io::Write, path::Path};

use forrst_server::{Service, StartError};
use futures_util::future::{BoxFuture, OptionFuture};

use crate::{
    failure::{Cause, Failure},
    server::{
        assembly::{Assembly, assemble},
        config::Config,
        demo,
        flags::Flags,
        log,
        monitoring::Monitoring,
        traces::Traces,
    },
};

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
    let Assembly { builder, tls, tokens } = assemble(&args, &mut config)?;
    let builder = builder.opentelemetry(is_traced);
    if let Some(tokens) = &tokens {
        monitoring.restrict(tokens.clone());
    }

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
    let server = if args.no_mcp { server } else { server.merge(service.mcp_router()) };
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
