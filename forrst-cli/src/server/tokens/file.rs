//! The tokens that a running server takes, which SIGHUP replaces with those in the file.

use std::{path::PathBuf, sync::Arc};

use forrst_dashboard::SignIn;
use forrst_server::{Caller, Error};
use http::HeaderMap;
use jiff::Timestamp;
use parking_lot::RwLock;
use sha2::{Digest, Sha256};

use super::Tokens;

pub(crate) struct TokensFile {
    path: PathBuf,
    tokens: RwLock<Tokens>,
}

impl TokensFile {
    /// Reads the file now, and again at each SIGHUP.
    pub(crate) fn open(path: PathBuf) -> Result<Arc<Self>, String> {
        let file = Arc::new(Self { tokens: RwLock::new(Tokens::read(&path)?), path });
        #[cfg(unix)]
        file.clone().reload_at_hangups().map_err(|why| format!("cannot catch SIGHUP: {why}"))?;
        Ok(file)
    }

    pub(crate) fn caller(&self, headers: &HeaderMap) -> Result<Caller, Error> {
        self.tokens.read().caller(headers)
    }

    #[cfg(unix)]
    fn reload_at_hangups(self: Arc<Self>) -> std::io::Result<()> {
        use tokio::signal::unix::{SignalKind, signal};
        let mut hangups = signal(SignalKind::hangup())?;
        tokio::spawn(async move {
            while hangups.recv().await.is_some() {
                let file = self.clone();
                let _ = tokio::task::spawn_blocking(move || match file.reload() {
                    Ok(()) => tracing::info!("the tokens are reloaded"),
                    Err(error) => {
                        tracing::error!(
                            error,
                            "cannot reload the tokens; the old ones stay in use"
                        );
                    }
                })
                .await;
            }
        });
        Ok(())
    }

    #[cfg(unix)]
    fn reload(&self) -> Result<(), String> {
        // A pipe has been read to its end, and to open it again may wait for ever.
        if self.path.metadata().is_ok_and(|it| !it.is_file()) {
            return Err(format!("{}: only a regular file can be read again", self.path.display()));
        }
        let tokens = Tokens::read(&self.path)?;
        *self.tokens.write() = tokens;
        Ok(())
    }
}

impl SignIn for TokensFile {
    fn open(&self, token: &str) -> Option<String> {
        self.tokens
            .read()
            .sessions
            .open(&Sha256::digest(token).into(), Timestamp::now().as_second())
    }

    fn caller(&self, session: &str) -> Option<Caller> {
        let tokens = self.tokens.read();
        tokens.callers.get(tokens.sessions.check(session, Timestamp::now().as_second())?).cloned()
    }
}
