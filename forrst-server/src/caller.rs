//! Who makes a call.

use crate::store::{Owner, Scope};

/// Who makes a call, and so owns the operations and keys that come of it.
///
/// The id and the tenant are each 1 to 255 bytes without control characters.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Caller {
    pub(crate) owner: Owner,
    admin: bool,
}

impl Caller {
    /// A caller with no tenant, who reaches only its own operations.
    pub fn new(id: impl Into<String>) -> Self {
        Self { owner: Owner { tenant: String::new(), id: id.into() }, admin: false }
    }

    /// Puts the caller in a tenant. The same id in another tenant is another caller.
    pub fn with_tenant(mut self, tenant: impl Into<String>) -> Self {
        self.owner.tenant = tenant.into();
        self
    }

    /// Lets the caller reach every operation of its tenant.
    pub fn with_admin(mut self, admin: bool) -> Self {
        self.admin = admin;
        self
    }

    /// Names the caller.
    pub fn id(&self) -> &str {
        &self.owner.id
    }

    /// The caller's tenant.
    pub fn tenant(&self) -> Option<&str> {
        Some(self.owner.tenant.as_str()).filter(|tenant| !tenant.is_empty())
    }

    /// Whether the caller reaches every operation of its tenant.
    pub fn is_admin(&self) -> bool {
        self.admin
    }

    pub(crate) fn of(owner: &Owner, admin: bool) -> Option<Self> {
        (!owner.id.is_empty()).then(|| Self { owner: owner.clone(), admin })
    }

    pub(crate) fn into_scope(self) -> Scope {
        if self.admin { Scope::Admin(self.owner) } else { Scope::Own(self.owner) }
    }
}
