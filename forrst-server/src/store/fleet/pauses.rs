//! The functions that are paused. The statement that starts an operation looks here itself.

use crate::store::sql::{Cost, Db, Order, Result, Tx, Write, one_by_one, params, sql};

/// Pauses a function, or with `false` resumes it.
pub(crate) struct PauseFunction(pub(crate) String, pub(crate) bool);

impl Write for PauseFunction {
    type Output = ();
    const ORDER: Order = Order::Control;

    one_by_one!();
}

impl PauseFunction {
    async fn apply_one(&self, tx: &mut Tx<'_>) -> Result<()> {
        sql!(
            PAUSE = "{insert pauses} (function, paused_at) VALUES (:function, :now) ON CONFLICT DO NOTHING"
        );
        sql!(RESUME = "{delete pauses} WHERE function = :function");
        tx.effects.work = true;
        tx.send(if self.1 { &PAUSE } else { &RESUME }, &params![function: &self.0]).await
    }
}

impl Db {
    pub(crate) async fn paused_functions(&self) -> Result<Vec<String>> {
        sql!(PAUSED = "SELECT function FROM {pauses} ORDER BY function");
        self.all(&PAUSED, &[], Cost::Page).await
    }
}
