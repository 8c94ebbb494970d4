//! Sorts waiting writes into bounded batches, and decides which goes next.

use std::{any::Any, collections::VecDeque};

use futures_util::future::BoxFuture;

use super::{
    error::Result,
    write::{Order, Tx, Weight, Write},
};
use crate::model::OpId;

pub(crate) type Done<W> = Box<dyn FnOnce(Result<<W as Write>::Output>) + Send>;

/// The writes of one kind in a batch.
struct Group<W: Write> {
    writes: Vec<W>,
    done: Vec<Done<W>>,
    outputs: Vec<W::Output>,
}

pub(crate) trait AnyGroup: Any + Send {
    fn order(&self) -> Order;
    fn len(&self) -> usize;
    fn apply<'a>(&'a mut self, tx: &'a mut Tx<'_>) -> BoxFuture<'a, Result<()>>;
    fn settle(self: Box<Self>, result: &Result<()>);
    fn halves(self: Box<Self>) -> [Box<dyn AnyGroup>; 2];
}

impl<W: Write> AnyGroup for Group<W> {
    fn order(&self) -> Order {
        W::ORDER
    }

    fn len(&self) -> usize {
        self.writes.len()
    }

    fn apply<'a>(&'a mut self, tx: &'a mut Tx<'_>) -> BoxFuture<'a, Result<()>> {
        Box::pin(async {
            // Those of a try that was rolled back may hold workers.
            self.outputs.clear();
            self.outputs = W::apply(&self.writes, tx).await?;
            Ok(())
        })
    }

    fn settle(self: Box<Self>, result: &Result<()>) {
        match result {
            Ok(()) => self.done.into_iter().zip(self.outputs).for_each(|(done, it)| done(Ok(it))),
            Err(error) => self.done.into_iter().for_each(|done| done(Err(error.clone()))),
        }
    }

    fn halves(mut self: Box<Self>) -> [Box<dyn AnyGroup>; 2] {
        let middle = self.writes.len() / 2;
        let (writes, done) = (self.writes.split_off(middle), self.done.split_off(middle));
        [self, Box::new(Self { writes, done, outputs: Vec::new() })]
    }
}

/// The writes of one transaction.
#[derive(Default)]
pub(crate) struct Batch {
    pub(crate) groups: Vec<Box<dyn AnyGroup>>,
    weight: Weight,
    /// In a bulk batch, the operations whose attempts have a write in it.
    attempts: Vec<OpId>,
}

impl Batch {
    fn add<W: Write>(&mut self, write: W, done: Done<W>) {
        let mut groups = self.groups.iter_mut();
        match groups.find_map(|group| (&mut **group as &mut dyn Any).downcast_mut::<Group<W>>()) {
            Some(group) => {
                group.writes.push(write);
                group.done.push(done);
            }
            None => {
                let (writes, done) = (vec![write], vec![done]);
                self.groups.push(Box::new(Group { writes, done, outputs: Vec::new() }));
            }
        }
    }
}

/// The writes that wait for one writer.
#[derive(Default)]
pub(crate) struct Batches {
    small: VecDeque<Batch>,
    bulk: VecDeque<Batch>,
}

impl Batches {
    pub(crate) fn push<W: Write>(&mut self, write: W, done: Done<W>) {
        let (weight, attempt) = (write.weight(), write.attempt());
        let follows_bulk = |id| self.bulk.iter().any(|batch| batch.attempts.contains(&id));
        let is_bulk = !weight.fits(Weight::SMALL) || attempt.is_some_and(follows_bulk);
        let batches = if is_bulk { &mut self.bulk } else { &mut self.small };
        let open = batches.pop_back_if(|last| (last.weight + weight).fits(Weight::MOST));
        let mut batch = open.unwrap_or_default();
        batch.weight = batch.weight + weight;
        batch.attempts.extend(attempt.filter(|_| is_bulk));
        batch.add(write, done);
        batches.push_back(batch);
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.small.is_empty() && self.bulk.is_empty()
    }

    /// All small writes, and then one batch of bulk work. So a small write waits for at most one such
    /// batch, and bulk work still moves under any load.
    pub(crate) fn next_round(&mut self) -> VecDeque<Batch> {
        let mut round = std::mem::take(&mut self.small);
        round.extend(self.bulk.pop_front());
        round
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    struct Load(Weight, Option<OpId>);

    impl Write for Load {
        type Output = ();
        const ORDER: Order = Order::Attempt;

        fn weight(&self) -> Weight {
            self.0
        }

        fn attempt(&self) -> Option<OpId> {
            self.1
        }

        async fn apply(_: &[Self], _: &mut Tx<'_>) -> Result<Vec<()>> {
            unreachable!("the batches are only weighed")
        }
    }

    /// The rows and KiB of each batch, round by round.
    fn rounds(loads: impl IntoIterator<Item = (usize, Option<OpId>)>) -> Vec<Vec<(usize, usize)>> {
        let mut batches = Batches::default();
        for (kib, attempt) in loads {
            batches.push(Load(Weight::row(kib << 10), attempt), Box::new(drop));
        }
        let weigh = |batch: &Batch| (batch.weight.rows, batch.weight.bytes >> 10);
        let rounds =
            std::iter::repeat_with(|| Vec::from_iter(batches.next_round().iter().map(weigh)));
        rounds.take_while(|round| !round.is_empty()).collect()
    }

    #[test]
    fn small_writes_go_first_and_no_batch_passes_the_bound_unless_it_is_one_write() {
        let loads = [400, 400, 400, 4000].into_iter().chain([0; 1200]).map(|kib| (kib, None));
        assert_eq!(
            rounds(loads),
            [vec![(1000, 0), (200, 0), (2, 800)], vec![(1, 400)], vec![(1, 4000)]]
        );
    }

    #[test]
    fn an_attempts_small_write_does_not_overtake_its_own_large_one() {
        let (own, other) = (Some(OpId([1; 16])), Some(OpId([2; 16])));
        assert_eq!(rounds([(500, own), (1, own), (2, other)]), [[(1, 2), (2, 501)]]);
    }
}
