//! The signals that a running service catches.

/// Catches SIGINT and SIGTERM from now on, and returns at the first. It catches SIGHUP too, which a
/// closed terminal or a log rotation sends, and which would end the process with no drain.
#[cfg(unix)]
pub(super) fn termination(on_hangup: impl Fn() + Send) -> impl Future<Output = ()> + Send {
    use tokio::signal::unix::{SignalKind, signal};
    let signals = (signal(SignalKind::interrupt()), signal(SignalKind::terminate()));
    let hangups = signal(SignalKind::hangup());
    async {
        let going_on = async move {
            if let Ok(mut hangups) = hangups {
                while hangups.recv().await.is_some() {
                    tracing::info!("SIGHUP does not stop the server; send SIGTERM for that");
                    on_hangup();
                }
            }
            std::future::pending().await
        };
        match signals {
            (Ok(mut interrupt), Ok(mut terminate)) => tokio::select! {
                _ = interrupt.recv() => {}
                _ = terminate.recv() => {}
                () = going_on => {}
            },
            _ => std::future::pending().await,
        }
    }
}

/// Returns at the first Ctrl-C.
#[cfg(not(unix))]
pub(super) async fn termination(_on_hangup: impl Fn() + Send) {
    if tokio::signal::ctrl_c().await.is_err() {
        std::future::pending().await
    }
}
