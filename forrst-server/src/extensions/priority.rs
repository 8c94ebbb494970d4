//! The priority extension.

use forrst_core::{
    WireDuration,
    extension::{Extension, Priority, PriorityData, PriorityOptions},
};

use super::{Asked, Replies};
use crate::{engine::Queueing, model::Settings};

/// The level that a request gets.
pub(crate) fn level(asked: Option<&Asked<PriorityOptions>>, settings: &Settings) -> Priority {
    asked.map_or(Priority::Normal, |asked| asked.options.level).min(settings.max_priority)
}

/// Reports the level of a call that no queue holds.
pub(crate) fn reply(asked: &Asked<PriorityOptions>, level: Priority, replies: &mut Replies) {
    replies.add(Extension::Priority, &data(asked, level));
}

/// Reports an operation's level, and its time and place in the queue.
pub(crate) fn reply_queued(
    asked: &Asked<PriorityOptions>,
    queueing: Queueing,
    replies: &mut Replies,
) {
    let mut data = data(asked, queueing.priority);
    (data.wait_time, data.queue_position) =
        (Some(WireDuration::millis(queueing.waited)), queueing.position);
    replies.add(Extension::Priority, &data);
}

fn data(asked: &Asked<PriorityOptions>, level: Priority) -> PriorityData {
    let mut data = PriorityData::default();
    (data.honored, data.effective_level) = (level == asked.options.level, level);
    data
}
