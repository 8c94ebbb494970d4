//! The labels that a handler adds.

use std::sync::Arc;

use crate::{
    model::{LabelSet, Lease, OpId},
    store::{
        operations::REVISE,
        sql::{Order, Result, Tx, Weight, Write, numbers, one_by_one, params, sql},
    },
};

/// Replaces an operation's labels. Its output says whether the lease held.
pub(crate) struct Relabel(pub(crate) Lease, pub(crate) Arc<LabelSet>);

impl Write for Relabel {
    type Output = bool;
    const ORDER: Order = Order::Attempt;

    fn weight(&self) -> Weight {
        Weight { rows: 1 + 2 * self.1.terms.len(), bytes: 0 }
    }

    fn attempt(&self) -> Option<OpId> {
        Some(self.0.id)
    }

    one_by_one!(|it| it.0.id);
}

impl Relabel {
    async fn apply_one(&self, tx: &mut Tx<'_>) -> Result<bool> {
        sql!(
            FENCE = "{update ops} SET labels = :labels,",
            REVISE,
            "WHERE id = :id AND token = :token AND phase = 'running' RETURNING seq"
        );
        sql!(REMOVE = "{delete labels} WHERE id = :id");
        sql!(ADD = "{insert labels} (id, term, seq) SELECT :id, value, :seq FROM {numbers terms}");
        let (Self(Lease { id, token }, labels), terms) =
            (self, numbers(self.1.terms.iter().copied()));
        let Some(seq) = tx
            .one::<i64>(&FENCE, &params![id: id, token: *token, labels: labels.json.as_ref()])
            .await?
        else {
            return Ok(false);
        };
        tx.send(&REMOVE, &params![id: id]).await?;
        tx.send(&ADD, &params![id: id, seq: seq, terms: &terms]).await?;
        tx.effects.changed.push(*id);
        Ok(true)
    }
}
