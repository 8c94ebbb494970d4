//! Compares the stored counts with the rows that they count.

use std::collections::BTreeMap;

use forrst_server::{Caller, Counts, Service, Timestamp};

use super::Backend;

impl Backend {
    /// Checks the counts of everybody, of each tenant and of each caller, while no operation moves.
    pub(crate) async fn assert_counted(&self, service: &Service) {
        let now = Timestamp::now().unix_millis();
        let rows = format!(
            "SELECT tenant || '|' || owner || '|' || function || '|' || status || '|' || count(*) FROM {{ops}}
            WHERE expires_at IS NULL OR expires_at > {now} GROUP BY tenant, owner, function, status"
        );
        let mut expected = BTreeMap::<(Option<&str>, Option<&str>), Counts>::new();
        let rows = self.texts(&rows).await;
        for row in &rows {
            let [tenant, owner, function, status, count] = Vec::from_iter(row.split('|'))[..]
            else {
                panic!()
            };
            let own = Some((Some(tenant), Some(owner))).filter(|_| !owner.is_empty());
            for audience in [(None, None), (Some(tenant), None)].into_iter().chain(own) {
                let counts =
                    expected.entry(audience).or_default().entry(function.to_owned()).or_default();
                *counts.entry(status.parse().unwrap()).or_default() +=
                    count.parse::<u64>().unwrap();
            }
        }
        expected.entry((None, None)).or_default();
        for ((tenant, owner), expected) in expected {
            let caller = Caller::new(owner.unwrap_or("anybody")).with_admin(owner.is_none());
            let caller =
                tenant.filter(|it| !it.is_empty()).into_iter().fold(caller, Caller::with_tenant);
            let mut found =
                service.acting_as(caller.with_operator(tenant.is_none())).counts().await.unwrap();
            found.values_mut().for_each(|counts| counts.retain(|_, count| *count > 0));
            assert_eq!(found, expected, "of {owner:?} in {tenant:?}");
        }
    }
}
