//! What the server logs. Tests share one process, so each finds its own lines by a marker.

use std::{
    io::{self, Write},
    sync::Once,
};

use parking_lot::Mutex;

static TEXT: Mutex<Vec<u8>> = Mutex::new(Vec::new());

pub(crate) struct Log(());

impl Log {
    /// Keeps what any thread logs from now on.
    pub(crate) fn capture() -> Self {
        static INSTALL: Once = Once::new();
        INSTALL.call_once(|| {
            tracing_subscriber::fmt().with_ansi(false).with_writer(|| Self(())).init();
            // Another test may have reached a log statement while the subscriber was being set.
            tracing::callsite::rebuild_interest_cache();
        });
        Self(())
    }

    /// A word that no other test logs.
    pub(crate) fn marker(&self) -> String {
        uuid::Uuid::now_v7().simple().to_string()
    }

    pub(crate) fn lines_with(&self, marker: &str) -> Vec<String> {
        let text = String::from_utf8_lossy(&TEXT.lock()).into_owned();
        text.lines().filter(|line| line.contains(marker)).map(str::to_owned).collect()
    }
}

impl Write for Log {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        TEXT.lock().write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
