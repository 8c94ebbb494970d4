//! The extension's turn in a call.

use forrst_core::{
    extension,
    query::{QueryData, QueryOptions},
};

use super::rules::QueryRules;
use crate::{
    model::Error,
    pipeline::{Asked, Exchange, Extension, Name, Next, Stage, Verdict},
};

pub(in crate::extensions) struct Queries;

impl Extension for Queries {
    type Options = QueryOptions;

    const NAME: Name = Name::Protocol(extension::Extension::Query);
    const STAGE: Stage = Stage::Found;

    fn joins_unasked(&self, exchange: &Exchange<'_>) -> bool {
        exchange.equipment::<QueryRules>().is_some()
    }

    async fn around_call(
        &self,
        asked: Option<Asked<QueryOptions>>,
        exchange: &mut Exchange<'_>,
        next: Next<'_>,
    ) -> Verdict {
        let Some(rules) = exchange.equipment::<QueryRules>() else {
            let refusal = asked.map(|it| {
                it.not_applicable(Self::NAME, &exchange.entry.name, "the function takes no query")
            });
            return Err(refusal
                .unwrap_or_else(|| "the query extension has joined a call unasked".into())
                .into());
        };
        let (is_asked, pointer) =
            (asked.is_some(), asked.as_ref().map(|it| it.pointer() + "/options"));
        match rules
            .check(asked.map(|it| it.options).unwrap_or_default(), pointer.unwrap_or_default())
        {
            Ok(query) => exchange.facts.origin.query = Some(Box::new(query)),
            Err(error) => exchange.terms.unfit = Some(Error::from_object(error)),
        }
        let verdict = next.run(exchange).await;
        if is_asked {
            let mut data = QueryData::default();
            data.capabilities = rules.features();
            exchange.report.replies.add(Self::NAME, &data);
        }
        verdict
    }
}
