//! Tokens that open one operation to whoever has them.

use std::{sync::Arc, time::Duration};

use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD};
use forrst_core::{
    ErrorCode, OperationId,
    operations::{ShareArguments, Shared},
};
use sha2::{Digest, Sha256};
use tokio::time::timeout;

use super::{control::parse_id, node::Node, reader::RECHECK};
use crate::{
    model::{Error, OpId, Scope},
    store::{AddShare, RevokeShares, ShareAdded, StoreError},
};

/// It tells a shared token from an application's own bearer tokens.
const PREFIX: &str = "forrst_share_";

const LONGEST: Duration = Duration::from_secs(7 * 86_400);

pub(super) async fn share(
    node: &Node,
    asked: ShareArguments,
    scope: &Scope,
) -> Result<Shared, Error> {
    let (ttl, most) = (asked.ttl.to_std(), node.settings.limits.shares);
    if ttl.as_millis() == 0 || ttl > LONGEST {
        return Err(Error::invalid_argument("ttl", "ttl: expected more than 0 and at most 7 days"));
    }
    let token = format!("{PREFIX}{}", BASE64_URL_SAFE_NO_PAD.encode(rand::random::<[u8; 32]>()));
    let (id, secret) = (parse_id(&asked.operation_id)?, Sha256::digest(&token).into());
    let add = AddShare { id, scope: scope.clone(), secret, may_cancel: asked.cancel, ttl, most };
    match node.db.write(add).await.map_err(StoreError::for_caller)? {
        ShareAdded::Until(end) => Ok(Shared::new(token, end)),
        ShareAdded::Unknown => Err(Error::not_found(&asked.operation_id)),
        ShareAdded::TooMany => {
            let why = format!(
                "the operation has reached its limit of {most} tokens; `unshare` revokes them"
            );
            Err(Error::new(ErrorCode::Conflict, why).with_detail("limit", most))
        }
    }
}

pub(super) async fn unshare(node: &Node, id: &OperationId, scope: &Scope) -> Result<usize, Error> {
    let revoked = node.db.write(RevokeShares(parse_id(id)?, scope.clone())).await;
    revoked.map_err(StoreError::for_caller)?.ok_or_else(|| Error::not_found(id))
}

/// A token that has been presented, and works.
#[derive(Clone)]
pub(crate) struct Pass {
    node: Arc<Node>,
    secret: [u8; 32],
    pub(crate) id: OpId,
    pub(crate) may_cancel: bool,
}

impl Pass {
    pub(crate) fn looks_like_one(token: &str) -> bool {
        token.starts_with(PREFIX)
    }

    pub(super) async fn check(node: Arc<Node>, token: &str) -> Result<Self, Error> {
        let secret = Sha256::digest(token).into();
        let row = node.db.share(&secret).await.map_err(StoreError::for_caller)?;
        let row = row.ok_or_else(|| {
            Error::new(ErrorCode::Unauthorized, "the token is wrong, has expired or was revoked")
        })?;
        Ok(Self { node, secret, id: row.id, may_cancel: row.may_cancel })
    }

    /// Returns once it has expired or has been revoked, or the store cannot tell.
    pub(crate) async fn ended(self) {
        let mut watcher = self.node.signals.watch(self.id);
        while let Ok(Some(row)) = self.node.db.share(&self.secret).await {
            let left = row
                .ends_at
                .saturating_duration_since(self.node.db.now())
                .max(Duration::from_millis(1));
            let _ = timeout(left.min(RECHECK), watcher.changed()).await;
        }
    }
}
