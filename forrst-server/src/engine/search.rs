//! Pages of operations: those that `list` shows, and those that `search` finds.

use forrst_core::{
    OperationId, Record,
    extension::{ListArguments, ListItem, Page},
    operations::{Filter, SearchArguments},
};

use super::{control::parse_id, reader::Reader, record::summary};
use crate::{
    model::{Error, LabelSet, OpId, Owner, Owners, text},
    store::{OperationRow, Search, StoreError},
};

const PAGE: u64 = 50;
const MAX_PAGE: u64 = 500;
const OLDEST: usize = 5;

impl Reader<'_> {
    pub(crate) async fn list(self, arguments: &ListArguments) -> Result<Page, Error> {
        let (statuses, function) = (arguments.status.statuses(), arguments.function.as_deref());
        let search =
            Search { owners: self.scope.listed(), statuses, function, ..Search::default() };
        self.page(
            Some(search).filter(|_| function.is_none_or(text::is_name)),
            arguments.limit,
            arguments.cursor.as_deref(),
        )
        .await
    }

    pub(crate) async fn search(self, arguments: &SearchArguments) -> Result<Page, Error> {
        let labels = LabelSet::new(arguments.filter.labels.clone())
            .map_err(|why| Error::invalid_argument("labels", format!("labels: {why}")))?;
        let search = search_for(&arguments.filter, self.scope.searched(), &labels);
        self.page(search, arguments.limit, arguments.cursor.as_deref()).await
    }

    /// An operation as `search` would show it.
    pub(crate) async fn item(self, id: &OperationId) -> Result<ListItem, Error> {
        let row = self.find(parse_id(id)?).await?;
        Ok(item(self.summary(&row), row, true))
    }

    /// The same for the application's hooks, with its owner and with nothing masked.
    pub(crate) async fn whole_item(self, id: &OperationId) -> Result<(ListItem, Owner), Error> {
        let row = self.find(parse_id(id)?).await?;
        let owner = row.owner.clone();
        Ok((item(summary(&row, self.node.db.now()), row, true), owner))
    }

    pub(crate) async fn oldest_waiting(self) -> Result<Vec<ListItem>, Error> {
        let rows = self.node.db.oldest_waiting(self.scope.searched(), OLDEST).await;
        let rows = rows.map_err(StoreError::for_caller)?;
        Ok(rows.into_iter().map(|row| item(self.summary(&row), row, true)).collect())
    }

    /// Without a `search`, nothing can match.
    async fn page(
        self,
        search: Option<Search<'_>>,
        limit: Option<u64>,
        from: Option<&str>,
    ) -> Result<Page, Error> {
        let limit = limit.unwrap_or(PAGE).clamp(1, MAX_PAGE) as usize;
        let unfit = || {
            Error::invalid_argument("cursor", "cursor: expected the next_cursor of an earlier page")
        };
        let (before, mut page) =
            (from.map(|it| read_cursor(it).ok_or_else(unfit)).transpose()?, Page::default());
        let Some(search) = search else { return Ok(page) };
        // One more than asked for shows whether there is another page.
        let search = Search { before, limit: limit + 1, ..search };
        let mut rows = self.node.db.search(&search).await.map_err(StoreError::for_caller)?;
        if rows.len() > limit {
            rows.truncate(limit);
            page.next_cursor = rows.last().map(|row| cursor(row.seq));
        }
        page.operations =
            rows.into_iter().map(|row| item(self.summary(&row), row, search.with_nested)).collect();
        Ok(page)
    }
}

fn item(summary: Record, row: OperationRow, with_owner: bool) -> ListItem {
    let (mut item, given) = (ListItem::from(summary), |text: String| {
        Some(text).filter(|it| with_owner && !it.is_empty())
    });
    (item.caller, item.tenant) = (given(row.owner.id), given(row.owner.tenant));
    item.has_children = row.family.0.is_some_and(|it| it.total > 0 || it.undo.is_some());
    item.error_code = row.error_code.map(|code| code.as_str().into());
    item
}

/// The search among `visible`, unless the filter asks for what no operation there can have.
pub(super) fn search_for<'a>(
    filter: &'a Filter,
    visible: Owners<'a>,
    labels: &'a LabelSet,
) -> Option<Search<'a>> {
    let name = |text: Option<&'a str>| match text {
        Some(text) if !text::is_name(text) => None,
        text => Some(text),
    };
    // The empty name stands for no caller, or for no tenant.
    let within =
        |asked: &'a Option<String>, visible: Option<&'a str>| match (asked.as_deref(), visible) {
            (Some(asked), _) if !asked.is_empty() && !text::is_name(asked) => None,
            (Some(asked), Some(visible)) if asked != visible => None,
            (asked, visible) => Some(asked.or(visible)),
        };
    let key = filter.idempotency_key.as_deref();
    let search = Search {
        owners: Owners {
            tenant: within(&filter.tenant, visible.tenant)?,
            caller: within(&filter.caller, visible.caller)?,
        },
        statuses: filter.status.statuses(),
        function: name(filter.function.as_deref())?,
        with_nested: true,
        parent: filter.parent_id.as_ref().map_or(Some(None), |id| OpId::parse(id).map(Some))?,
        label_terms: &labels.terms,
        key,
        error_code: name(filter.error_code.as_ref().map(|code| code.as_str()))?,
        created_from: filter.created_after,
        created_before: filter.created_before,
        ..Search::default()
    };
    key.is_none_or(|key| (1..=255).contains(&key.len())).then_some(search)
}

/// A place in the order of arrival, which no change to any operation moves.
fn cursor(seq: i64) -> String {
    format!("c1_{seq:016x}")
}

fn read_cursor(text: &str) -> Option<i64> {
    let seq = i64::from_str_radix(text.strip_prefix("c1_")?, 16).ok()?;
    (cursor(seq) == text).then_some(seq)
}

#[cfg(test)]
mod tests {
    use proptest::{prelude::*, test_runner::RngSeed};

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig {
            cases: 1000,
            rng_seed: RngSeed::Fixed(9),
            failure_persistence: None,
            ..ProptestConfig::default()
        })]

        #[test]
        fn a_cursor_has_one_spelling_and_no_text_panics(
            seq in 0..=i64::MAX,
            at in 0..19_usize,
            removed in 0..3_usize,
            inserted in "[-+_0-9a-gA-F é𝄞]{0,3}",
        ) {
            let mut text = cursor(seq);
            prop_assert_eq!(read_cursor(&text), Some(seq));
            text.replace_range(at..text.len().min(at + removed), &inserted);
            if let Some(read) = read_cursor(&text) {
                prop_assert!(read >= 0 && (read == seq) == (text == cursor(seq)));
            }
        }
    }
}
