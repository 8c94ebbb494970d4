//! Who makes a call, and what they may reach.

/// Who makes a call, and so owns the operations and keys that come of it.
///
/// The id and the tenant are each 1 to 255 bytes without control characters. A caller with any
/// other gets `UNAUTHORIZED`.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Caller {
    pub(crate) owner: Owner,
    /// An empty tenant must not put the caller among those that have none.
    has_tenant: bool,
    admin: bool,
}

impl Caller {
    /// A caller with no tenant, who reaches only its own operations.
    pub fn new(id: impl Into<String>) -> Self {
        Self {
            owner: Owner { tenant: String::new(), id: id.into() },
            has_tenant: false,
            admin: false,
        }
    }

    /// Puts the caller in a tenant. The same id in another tenant is another caller.
    pub fn with_tenant(mut self, tenant: impl Into<String>) -> Self {
        (self.owner.tenant, self.has_tenant) = (tenant.into(), true);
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
        self.has_tenant.then_some(&self.owner.tenant)
    }

    /// Whether the caller reaches every operation of its tenant.
    pub fn is_admin(&self) -> bool {
        self.admin
    }

    pub(crate) fn of(owner: &Owner, admin: bool) -> Option<Self> {
        let has_tenant = !owner.tenant.is_empty();
        (!owner.id.is_empty()).then(|| Self { owner: owner.clone(), has_tenant, admin })
    }

    pub(crate) fn into_scope(self) -> Scope {
        if self.admin { Scope::Admin(self.owner) } else { Scope::Own(self.owner) }
    }
}

/// Who an operation belongs to. An empty string stands for no tenant, or for no caller.
#[derive(Debug, Clone, Default, PartialEq, Eq, Hash)]
pub(crate) struct Owner {
    pub(crate) tenant: String,
    pub(crate) id: String,
}

/// Whose operations a request may reach. Every read and every change by a caller takes one.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(crate) enum Scope {
    /// Any whose id it knows; it lists only its own.
    Open(Owner),
    /// Its own.
    Own(Owner),
    /// All of its tenant's.
    Admin(Owner),
}

impl Scope {
    /// That of the application's own code.
    pub(crate) fn everything() -> Self {
        Self::Open(Owner::default())
    }

    pub(crate) fn owner(&self) -> &Owner {
        let (Self::Open(owner) | Self::Own(owner) | Self::Admin(owner)) = self;
        owner
    }

    pub(crate) fn reaches(&self, other: &Owner) -> bool {
        match self {
            Self::Open(_) => true,
            Self::Own(owner) => owner == other,
            Self::Admin(owner) => owner.tenant == other.tenant,
        }
    }
}
