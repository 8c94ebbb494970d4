//! The tokens that open one operation. Only their hashes are stored.

use std::time::Duration;

use forrst_core::Timestamp;

use crate::{
    model::{OpId, Scope},
    store::{
        operations::{CONTROL, lock},
        sql::{Db, Order, Result, Tx, Weight, Write, columns, millis, one_by_one, params, sql},
    },
};

pub(crate) struct AddShare {
    pub(crate) id: OpId,
    pub(crate) scope: Scope,
    pub(crate) secret: [u8; 32],
    pub(crate) may_cancel: bool,
    pub(crate) ttl: Duration,
    pub(crate) most: usize,
}

pub(crate) enum ShareAdded {
    Until(Timestamp),
    TooMany,
    Unknown,
}

impl Write for AddShare {
    type Output = ShareAdded;
    const ORDER: Order = Order::Control;

    fn weight(&self) -> Weight {
        CONTROL
    }

    one_by_one!(|it| it.id);
}

impl AddShare {
    async fn apply_one(&self, tx: &mut Tx<'_>) -> Result<ShareAdded> {
        sql!(EXPIRED = "{delete shares} WHERE id = :id AND ends_at <= :now");
        sql!(
            ADD = "{insert shares} (secret, id, may_cancel, ends_at) SELECT :secret, :id, :may_cancel, :until
            WHERE (SELECT count(*) FROM {shares} WHERE id = :id) < :most RETURNING ends_at"
        );
        if lock(tx, self.id, &self.scope).await?.is_none() {
            return Ok(ShareAdded::Unknown);
        }
        let until = tx.now() + millis(self.ttl);
        let params = params![id: &self.id, secret: &self.secret[..], may_cancel: self.may_cancel, until: until, most: self.most];
        tx.send(&EXPIRED, &params).await?;
        tx.is_dispensable = true;
        Ok(tx.one(&ADD, &params).await?.map_or(ShareAdded::TooMany, ShareAdded::Until))
    }
}

/// Its output is the number of tokens that still worked, if the operation is known.
pub(crate) struct RevokeShares(pub(crate) OpId, pub(crate) Scope);

impl Write for RevokeShares {
    type Output = Option<usize>;
    const ORDER: Order = Order::Control;

    fn weight(&self) -> Weight {
        CONTROL
    }

    one_by_one!(|it| it.0);
}

impl RevokeShares {
    async fn apply_one(&self, tx: &mut Tx<'_>) -> Result<Option<usize>> {
        sql!(REVOKE = "{delete shares} WHERE id = :id RETURNING ends_at > :now");
        // This ends the streams on other nodes. A final operation has none, and its end must not be told again.
        sql!(TELL = "{update ops} SET changed_tx = :tx WHERE id = :id AND finished_at IS NULL");
        if lock(tx, self.0, &self.1).await?.is_none() {
            return Ok(None);
        }
        let revoked: Vec<bool> = tx.all(&REVOKE, &params![id: &self.0]).await?;
        tx.send(&TELL, &params![id: &self.0]).await?;
        tx.effects.changed.push(self.0);
        Ok(Some(revoked.into_iter().filter(|worked| *worked).count()))
    }
}

columns! {
    pub(crate) struct ShareRow {
        id: OpId,
        may_cancel: bool,
        ends_at: Timestamp,
    }
}

impl Db {
    /// What the token with that hash opens, while it lasts.
    pub(crate) async fn share(&self, secret: &[u8; 32]) -> Result<Option<ShareRow>> {
        sql!(
            FIND = "SELECT",
            ShareRow::COLUMNS,
            "FROM {shares} WHERE secret = :secret AND ends_at > :now"
        );
        self.one(&FIND, &params![secret: &secret[..]]).await
    }
}
