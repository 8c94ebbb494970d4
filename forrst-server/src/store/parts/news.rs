//! What has come for the waits of an operation that a worker holds.

use std::collections::HashMap;

use crate::{
    model::Lease,
    store::sql::{Cost, Db, Result, params, sql},
};

#[derive(Default)]
pub(crate) struct Arrivals {
    /// The operation's count of news, as of the same moment as the rest.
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
        sql!(
            ARRIVALS = "SELECT 0, '', news, news FROM {ops} WHERE id = :id
            UNION ALL SELECT 1, kind, seq, sent_at FROM {messages} WHERE :of_messages = 1 AND id = :id
                AND seq IN (SELECT min(seq) FROM {messages} WHERE id = :id GROUP BY kind)
            UNION ALL SELECT 2, name, place, completed_at FROM {steps}
            WHERE :of_children = 1 AND id = :id AND kind = 'children' AND completed_at IS NOT NULL"
        );
        let params = params![id: &lease.id, of_messages: of_messages, of_children: of_children];
        let mut found = Arrivals::default();
        for ((part, name), (number, at)) in
            self.all::<((usize, String), (i64, i64))>(&ARRIVALS, &params, Cost::Point).await?
        {
            match part {
                0 => found.news = number,
                1 => drop(found.messages.insert(name, (number, at))),
                _ => drop(found.broods.insert(name, at)),
            }
        }
        Ok(found)
    }
}
