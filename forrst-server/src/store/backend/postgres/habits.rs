//! Remembers how statements have been answered, so that a transaction can go on without waiting.

use std::collections::HashMap;

use parking_lot::Mutex;

use crate::store::sql::Cell;

/// How often in a row a statement must have had one answer. A wrong guess costs the whole transaction.
const STREAK: u32 = 16;

/// The rows of a query. For a change of many rows, it is the ones that were left unchanged.
pub(super) type Gist = Vec<Vec<Cell>>;

/// By the number of the statement: its last answer, and how often in a row it has come.
#[derive(Default)]
pub(super) struct Habits(Mutex<HashMap<usize, (Gist, u32)>>);

impl Habits {
    pub(super) fn guess(&self, statement: usize) -> Option<Gist> {
        self.0.lock().get(&statement).filter(|it| it.1 >= STREAK).map(|it| it.0.clone())
    }

    pub(super) fn learn(&self, statement: usize, answer: &Gist) {
        let mut habits = self.0.lock();
        match habits.entry(statement).or_default() {
            (usual, streak) if usual == answer => *streak = streak.saturating_add(1),
            other => *other = (answer.clone(), 1),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_an_unbroken_streak_gives_a_guess() {
        let (habits, usual) = (Habits::default(), vec![vec![Cell::Int(1)]]);
        for _ in 0..2 {
            for _ in 0..STREAK {
                assert_eq!(habits.guess(7), None);
                habits.learn(7, &usual);
            }
            assert_eq!((habits.guess(7), habits.guess(8)), (Some(usual.clone()), None));
            habits.learn(7, &Gist::new());
        }
    }
}
