//! The statuses and the moves between them.

use forrst_core::Status::{self, Cancelled, Completed, Failed, Pending, Processing};
use proptest::{collection::vec, prelude::*, sample::select};

use crate::{seeded, written};

#[test]
fn each_status_has_its_word_and_its_moves() {
    let table: [(Status, &str, bool, &[Status]); 5] = [
        (Pending, "pending", false, &Status::ALL),
        (Processing, "processing", false, &[Processing, Completed, Failed, Cancelled]),
        (Completed, "completed", true, &[Completed]),
        (Failed, "failed", true, &[Failed]),
        (Cancelled, "cancelled", true, &[Cancelled]),
    ];
    for (status, word, is_final, moves) in table {
        assert_eq!(status.to_string(), word);
        assert_eq!(written(&status), word);
        assert_eq!(word.parse(), Ok(status));
        assert_eq!(status.is_final(), is_final, "{word}");
        let allowed: Vec<_> = Status::ALL.into_iter().filter(|to| status.may_become(*to)).collect();
        assert_eq!(allowed, moves, "{word}");
    }
}

#[test]
fn an_unknown_status_is_refused_with_the_known_ones() {
    for word in ["", "running", "Pending", "canceled"] {
        assert!(word.parse::<Status>().unwrap_err().to_string().contains("`processing`"));
    }
}

proptest! {
    #![proptest_config(seeded(256))]

    #[test]
    fn allowed_moves_go_forward_and_stop_at_the_first_final_status(
        tries in vec(select(&Status::ALL[..]), 0..12),
    ) {
        let mut history = vec![Pending];
        for next in tries {
            if history[history.len() - 1].may_become(next) {
                history.push(next);
            }
        }
        history.dedup();
        prop_assert!(history.len() <= 3 && history.is_sorted());
        for (index, earlier) in history.iter().enumerate() {
            for later in &history[index + 1..] {
                // A poller may miss any status in between.
                prop_assert!(earlier.may_become(*later));
                prop_assert!(!earlier.is_final() && !later.may_become(*earlier));
            }
        }
    }
}
