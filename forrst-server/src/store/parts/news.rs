//! What has come for the waits of an operation that a worker holds.

use std::collections::HashMap;

use crate::{
    model::Lease,
    store::sql::{Cost, Db, Result, params, sql},
};

#[derive(Default)]
pub(crate) struct Arrivals {
    /// The operation's count of news, which was read before the rest.
    pub(crate) news: i64,
    /// The number and the time of the first message of each type.
    pub(crate) messages: HashMap<String, (i64, i64)>,
    /// When the last child ended, by the name of each step whose children all have.
    pub(crate) broods: HashMap<String, i64>,
}

impl Db {
    pub(crate) async fn arrivals(
        &self,
        lease: Lease,
        of_messages: bool,
        of_children: bool,
    ) -> Result<Arrivals> {
        sql!(NEWS = "SELECT news FROM {ops} WHERE id = :id");
        sql!(
            MESSAGES = "SELECT kind, seq, sent_at FROM {messages}
            WHERE id = :id AND seq IN (SELECT min(seq) FROM {messages} WHERE id = :id GROUP BY kind)"
        );
        sql!(
            BROODS = "SELECT name, completed_at FROM {steps} WHERE id = :id AND kind = 'children' AND completed_at IS NOT NULL"
        );
        let id = params![id: &lease.id];
        let mut found =
            Arrivals { news: self.one(&NEWS, &id).await?.unwrap_or(0), ..Arrivals::default() };
        if of_messages {
            found
                .messages
                .extend(self.all::<(String, (i64, i64))>(&MESSAGES, &id, Cost::Point).await?);
        }
        if of_children {
            found.broods.extend(self.all::<(String, i64)>(&BROODS, &id, Cost::Point).await?);
        }
        Ok(found)
    }
}
