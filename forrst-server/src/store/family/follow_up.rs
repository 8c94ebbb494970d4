//! Does what follows from the ends of operations, in bounded batches.
//!
//! An operation that is final first has its children cancelled. When they and its handler have stopped,
//! its undos run one at a time. Then it is *over*: it reports to its own parent, and settles. So a parent
//! hears of a child only once all under that child is quiet.
//!
//! Every row is taken only if it is not locked, so this waits for nobody who waits for it.

use std::collections::{BTreeMap, HashMap, HashSet};

use forrst_core::Status;

use super::{
    member::{Member, OpenStep},
    tend::{PAUSE_MS, Tending},
};
use crate::{
    model::OpId,
    store::{
        operations::{look_again, transitions},
        sql::{Order, Result, Route, Tx, Weight, Write, numbers, one_by_one, params, sql, to_json},
    },
};

/// The most follow-ups in a transaction. Each may change its own row, a result, a step and a parent.
const MOST: usize = Weight::MOST.rows / 5;

pub(crate) struct FollowUp;

#[derive(Default)]
pub(crate) struct FollowedUp {
    /// The operations whose handlers have to be told to stop.
    pub(crate) cancelled: Vec<OpId>,
    /// Whether any was due, and so more may be.
    pub(crate) was_busy: bool,
    /// Whether one has been put off for a moment.
    pub(crate) has_put_off: bool,
}

impl Write for FollowUp {
    type Output = FollowedUp;
    const ORDER: Order = Order::Upkeep;
    const ROUTE: Route = Route::Upkeep;

    one_by_one!();
}

impl FollowUp {
    async fn apply_one(&self, tx: &mut Tx<'_>) -> Result<FollowedUp> {
        sql!(
            DUE = "SELECT",
            Member::COLUMNS,
            "FROM {ops} AS op {using follow_ups} WHERE follow_up IS NOT NULL ORDER BY follow_up LIMIT :count {skip}"
        );
        sql!(
            PARENTS = "SELECT",
            Member::COLUMNS,
            "FROM {ops} AS op WHERE seq IN (SELECT value FROM {numbers seqs}) {skip}"
        );
        let mut due: Vec<Member> = tx.all(&DUE, &params![count: MOST]).await?;
        due.truncate(Weight::MOST.fill(due.iter().map(|it| Weight::row(2 * it.size))).0);
        if due.is_empty() {
            return Ok(FollowedUp::default());
        }
        let (over, others): (Vec<_>, Vec<_>) = due.into_iter().partition(Member::is_over);
        let seqs = numbers(HashSet::<i64>::from_iter(over.iter().filter_map(|it| it.parent_seq)));
        let above: Vec<Member> =
            if seqs == "[]" { Vec::new() } else { tx.all(&PARENTS, &params![seqs: &seqs]).await? };
        let mut parents =
            BTreeMap::from_iter(others.into_iter().chain(above).map(|it| (it.seq, it)));
        let (over, put_off): (Vec<_>, Vec<_>) = over
            .into_iter()
            .partition(|it| it.parent_seq.is_none_or(|seq| parents.contains_key(&seq)));

        let mut steps = open_steps(tx, &parents).await?;
        report(tx, &over, &mut parents, &mut steps).await?;
        let mut tending = Tending { rows_left: MOST, cancelled: Vec::new() };
        let mut next = Vec::from_iter(put_off.iter().map(|it| (it, Some(tx.now() + PAUSE_MS))));
        let mut settled = Vec::from_iter(&over);
        for parent in parents.values_mut() {
            let again = tending.tend(tx, parent, steps.entry(parent.seq).or_default()).await?;
            let is_over = parent.is_over() && !over.iter().any(|it| it.seq == parent.seq);
            next.push((parent, again.or(is_over.then(|| tx.now()))));
            settled.extend((is_over && parent.parent_seq.is_none()).then_some(&*parent));
        }
        let has_put_off = next.iter().any(|(_, at)| *at > Some(tx.now()));
        let is_stuck = over.is_empty()
            && tending.rows_left == MOST
            && next.iter().all(|(_, at)| *at > Some(tx.now()));
        save(tx, &next, &steps).await?;
        settle(tx, &settled).await?;
        Ok(FollowedUp { cancelled: tending.cancelled, was_busy: !is_stuck, has_put_off })
    }
}

/// By the `seq` of their operation.
type Steps = HashMap<i64, Vec<OpenStep>>;

async fn open_steps(tx: &mut Tx<'_>, parents: &BTreeMap<i64, Member>) -> Result<Steps> {
    sql!(
        OPEN = "SELECT seq,",
        OpenStep::COLUMNS,
        "FROM {ops} AS op CROSS JOIN {steps} AS step
        WHERE seq IN (SELECT value FROM {numbers seqs}) AND step.id = op.id AND kind = 'children'
            AND completed_at IS NULL AND brood IS NOT NULL AND place >= first_place"
    );
    let (mut steps, seqs) = (Steps::new(), numbers(parents.keys().copied()));
    if !parents.is_empty() {
        for (seq, step) in tx.all(&OPEN, &params![seqs: &seqs]).await? {
            steps.entry(seq).or_default().push(step);
        }
    }
    Ok(steps)
}

/// Tells each parent of its children that are over, and gives it their outcomes.
async fn report(
    tx: &mut Tx<'_>,
    over: &[Member],
    parents: &mut BTreeMap<i64, Member>,
    steps: &mut Steps,
) -> Result<()> {
    sql!(
        KEEP = "{insert results} (id, slot, child, digest, status, outcome)
        {values} :id, :slot, :child, :hash, :status, (SELECT outcome FROM {ops} WHERE id = :child) {each} ON CONFLICT DO NOTHING"
    );
    let mut kept = Vec::new();
    for child in over {
        if let Some(parent) = child.parent_seq.and_then(|seq| parents.get_mut(&seq))
            && parent.hear(child, steps.entry(parent.seq).or_default())
        {
            kept.push((parent.id, child));
        }
    }
    let rows = kept.iter().map(|(parent, it)| params![id: parent, slot: it.slot, child: &it.id, hash: it.digest, status: it.status]);
    tx.send_each(&KEEP, rows.collect()).await
}

/// Stores each member with the time of its next follow-up, and wakes those whose children have all ended.
async fn save(tx: &mut Tx<'_>, members: &[(&Member, Option<i64>)], steps: &Steps) -> Result<()> {
    // The feed has told of a final one's end, and would tell of it again.
    sql!(
        MEMBER = "{update ops} SET follow_up = :due_at, undos = :undos, revision = revision + 1,
            family = CASE WHEN family IS NOT NULL THEN :family END,
            changed_tx = CASE WHEN finished_at IS NULL THEN :tx ELSE changed_tx END {each} WHERE id = :id"
    );
    sql!(
        STEP = "{update steps} SET brood = :brood, completed_at = :completed_at,
            status = CASE status WHEN 'processing' THEN :status ELSE status END {each} WHERE id = :id AND name = :name"
    );
    let families =
        members.iter().map(|(it, _)| to_json(&it.family.0)).collect::<Result<Vec<_>>>()?;
    let rows = members.iter().zip(&families).map(
        |((it, at), family)| params![id: &it.id, due_at: *at, undos: it.undos, family: family],
    );
    tx.send_each(&MEMBER, rows.collect()).await?;
    tx.effects.changed.extend(members.iter().map(|(it, _)| it.id));

    let own =
        |member: &Member| steps.get(&member.seq).into_iter().flatten().filter(|it| it.has_changed);
    let changed = members
        .iter()
        .flat_map(|(member, _)| own(member).map(move |it| Ok((member, it, to_json(&it.brood.0)?))));
    let (changed, now) = (changed.collect::<Result<Vec<_>>>()?, tx.now());
    let rows = changed.iter().map(|(member, step, brood)| {
        let is_cut_short = member.status.is_final() && step.brood.0.completed < step.brood.0.total;
        let status = if is_cut_short { Status::Cancelled } else { step.brood.0.status() };
        params![id: &member.id, name: &step.name, brood: brood, status: status, completed_at: step.brood.0.is_over().then_some(now)]
    });
    tx.send_each(&STEP, rows.collect()).await?;
    let has_news =
        |it: &&Member| !it.status.is_final() && own(it).any(|step| step.brood.0.is_over());
    transitions::notify(
        tx,
        &Vec::from_iter(members.iter().map(|(it, _)| *it).filter(has_news).map(|it| (it.id, None))),
    )
    .await
}

async fn settle(tx: &mut Tx<'_>, members: &[&Member]) -> Result<()> {
    let mut kept_keys = BTreeMap::<&str, Vec<i64>>::new();
    for (member, key) in members.iter().filter_map(|it| Some((it, it.kept_key?))) {
        kept_keys.entry(&member.function).or_default().push(key);
    }
    transitions::settle(tx, &Vec::from_iter(members.iter().map(|it| it.id))).await?;
    let undos =
        members.iter().filter_map(|it| it.family.0.undo.as_ref()).flat_map(|it| &it.operation_ids);
    transitions::keep_from_now(tx, &Vec::from_iter(undos.filter_map(OpId::parse))).await?;
    for (function, keys) in kept_keys {
        tx.lock(function).await?;
        look_again(tx, function, keys).await?;
        tx.effects.work = true;
    }
    Ok(())
}
