//! The maintenance windows. While one covers a function, only its operations that have waited, or have been
//! triggered, start.

use forrst_core::Timestamp;

use crate::store::sql::{Cost, Db, Order, Result, Tx, Write, columns, one_by_one, params, sql};

columns! {
    #[derive(Debug, Clone)]
    pub(crate) struct Window {
        /// Empty for the whole server.
        function: String,
        reason: String,
        started_at: Timestamp,
        until: Option<Timestamp> = "until_at",
    }
}

/// Opens or changes the window of a function or of the server, or without a reason, ends it.
pub(crate) struct SetWindow {
    pub(crate) function: String,
    pub(crate) reason: Option<String>,
    pub(crate) until: Option<Timestamp>,
}

impl Write for SetWindow {
    type Output = Option<Window>;
    const ORDER: Order = Order::Control;

    one_by_one!();
}

impl SetWindow {
    async fn apply_one(&self, tx: &mut Tx<'_>) -> Result<Option<Window>> {
        sql!(
            END = "{delete windows} WHERE until_at <= :now OR (function = :function AND :ends = 1)"
        );
        sql!(
            OPEN = "{insert windows} (function, reason, started_at, until_at) VALUES (:function, :reason, :now, :until)
            ON CONFLICT (function) DO UPDATE SET reason = excluded.reason, until_at = excluded.until_at RETURNING",
            Window::COLUMNS
        );
        let params = params![function: &self.function, reason: self.reason.as_ref(), until: self.until, ends: self.reason.is_none()];
        tx.send(&END, &params).await?;
        tx.effects.work = true;
        if self.reason.is_some() { tx.one(&OPEN, &params).await } else { Ok(None) }
    }
}

impl Db {
    /// The server's comes first.
    pub(crate) async fn windows(&self) -> Result<Vec<Window>> {
        sql!(
            OPEN = "SELECT",
            Window::COLUMNS,
            "FROM {windows} WHERE until_at IS NULL OR until_at > :now ORDER BY function"
        );
        self.all(&OPEN, &[], Cost::Point).await
    }
}
