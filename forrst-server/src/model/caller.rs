//! Who makes a call, and what they may reach.

use serde::{Deserialize, Serialize};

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
    operator: bool,
}

impl Caller {
    /// A caller with no tenant, who reaches only its own operations.
    pub fn new(id: impl Into<String>) -> Self {
        Self {
            owner: Owner { tenant: String::new(), id: id.into() },
            has_tenant: false,
            admin: false,
            operator: false,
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

    /// Lets the caller reach every operation of every tenant, pause functions and manage schedules.
    /// An operator is an admin too. The operations that it starts do not inherit the role.
    pub fn with_operator(mut self, operator: bool) -> Self {
        self.operator = operator;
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
        self.admin || self.operator
    }

    /// Whether the caller reaches every operation of every tenant.
    pub fn is_operator(&self) -> bool {
        self.operator
    }

    pub(crate) fn of(owner: &Owner, admin: bool) -> Option<Self> {
        let has_tenant = !owner.tenant.is_empty();
        (!owner.id.is_empty()).then(|| Self {
            owner: owner.clone(),
            has_tenant,
            admin,
            operator: false,
        })
    }

    pub(crate) fn into_scope(self) -> Scope {
        match (self.operator, self.admin) {
            (true, _) => Scope::Operator(self.owner),
            (_, true) => Scope::Admin(self.owner),
            _ => Scope::Own(self.owner),
        }
    }
}

/// Who an operation belongs to. An empty string stands for no tenant, or for no caller.
#[derive(Debug, Clone, Default, Eq, Hash)]
#[expect(clippy::derived_hash_with_manual_eq, reason = "it is equal when a derived one would be")]
pub(crate) struct Owner {
    pub(crate) tenant: String,
    pub(crate) id: String,
}

/// An empty string points at no mapped memory, and the C library is very slow to compare two of those.
impl PartialEq for Owner {
    fn eq(&self, other: &Self) -> bool {
        let same = |a: &str, b: &str| a.bytes().eq(b.bytes());
        same(&self.tenant, &other.tenant) && same(&self.id, &other.id)
    }
}

impl Owner {
    /// What the operations of one caller share when callers take turns. It is never 0, which stands for none.
    pub(crate) fn turn(&self) -> i64 {
        let hash = self.tenant.bytes().chain([0]).chain(self.id.bytes());
        let hash = hash.fold(0xcbf2_9ce4_8422_2325_u64, |it, byte| {
            (it ^ u64::from(byte)).wrapping_mul(0x0100_0000_01b3)
        });
        (hash >> 2) as i64 + 1
    }
}

/// A set of owners. `None` stands for any.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Owners<'a> {
    pub(crate) tenant: Option<&'a str>,
    pub(crate) caller: Option<&'a str>,
}

/// Whose operations a request may reach. Every read and every change by a caller takes one.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(crate) enum Scope {
    /// Any whose id it knows; it lists only its own.
    Open(Owner),
    /// The same, and it is an operator: the application's own code, or a program on its machine.
    Trusted(Owner),
    /// Its own.
    Own(Owner),
    /// All of its tenant's.
    Admin(Owner),
    /// All.
    Operator(Owner),
}

/// A scope without its owner. Its words are part of the stored format.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Role {
    Open,
    Trusted,
    Own,
    Admin,
    Operator,
}

impl Role {
    pub(crate) fn of(self, owner: Owner) -> Scope {
        match self {
            Self::Open => Scope::Open(owner),
            Self::Trusted => Scope::Trusted(owner),
            Self::Own => Scope::Own(owner),
            Self::Admin => Scope::Admin(owner),
            Self::Operator => Scope::Operator(owner),
        }
    }
}

impl Scope {
    pub(crate) fn role(&self) -> Role {
        match self {
            Self::Open(_) => Role::Open,
            Self::Trusted(_) => Role::Trusted,
            Self::Own(_) => Role::Own,
            Self::Admin(_) => Role::Admin,
            Self::Operator(_) => Role::Operator,
        }
    }

    /// That of the application's own code.
    pub(crate) fn everything() -> Self {
        Self::Trusted(Owner::default())
    }

    pub(crate) fn owner(&self) -> &Owner {
        let (Self::Open(owner)
        | Self::Trusted(owner)
        | Self::Own(owner)
        | Self::Admin(owner)
        | Self::Operator(owner)) = self;
        owner
    }

    pub(crate) fn is_admin(&self) -> bool {
        matches!(self, Self::Admin(_) | Self::Operator(_))
    }

    pub(crate) fn is_operator(&self) -> bool {
        matches!(self, Self::Trusted(_) | Self::Operator(_))
    }

    /// Whether it is an admin, or an operator where no authenticator tells who is one.
    pub(crate) fn may_administer(&self) -> bool {
        self.is_admin() || self.is_operator()
    }

    /// Whether an authenticator, or the application, has vouched for its owner.
    pub(crate) fn is_checked(&self) -> bool {
        !matches!(self, Self::Open(_) | Self::Trusted(_))
    }

    pub(crate) fn caller(&self) -> Option<Caller> {
        let caller = Caller::of(self.owner(), self.is_admin())?;
        Some(caller.with_operator(matches!(self, Self::Operator(_))))
    }

    pub(crate) fn reaches(&self, other: &Owner) -> bool {
        match self {
            Self::Open(_) | Self::Trusted(_) | Self::Operator(_) => true,
            Self::Own(owner) => owner == other,
            Self::Admin(owner) => owner.tenant == other.tenant,
        }
    }

    /// Whose operations `list`, `stats` and a subscription to all show it.
    pub(crate) fn listed(&self) -> Owners<'_> {
        let Owner { tenant, id } = self.owner();
        match self {
            Self::Operator(_) => Owners::default(),
            Self::Admin(_) => Owners { tenant: Some(tenant), caller: None },
            _ => Owners { tenant: Some(tenant), caller: Some(id) },
        }
    }

    /// Whose operations `search` shows it.
    pub(crate) fn searched(&self) -> Owners<'_> {
        if self.is_operator() { Owners::default() } else { self.listed() }
    }
}
