//! Who may read what. Every rule is here; docs/api.md shows them as a table.

use gridtally_ledger::{DSO, SUPPLIER};
use gridtally_proto::v1::{self as pb, EntryStatus, RecordKind, Role};

use super::{Api, ApiError, Caller};
use crate::limits::MAX_TOKEN_LIFETIME;
use crate::store::{Label, Leaf};
use crate::{clock, token};

/// Whole blocks and auctions, which hold everyone's orders.
pub(crate) const EVERYTHING: &[Role] = &[Role::Auditor];
/// The network and who is connected where.
pub(crate) const GRID: &[Role] = &[Role::Dso, Role::Manager, Role::Auditor];
/// The Flex on offer.
pub(crate) const FLEX: &[Role] = &[Role::Dso, Role::Auditor];
/// Other members' accounts, money and bills.
pub(crate) const BOOKS: &[Role] = &[Role::Manager, Role::Auditor];

/// A caller that has proved its account.
#[derive(Clone)]
pub(crate) struct Reader {
    pub(crate) account: pb::Account,
    pub(crate) expires_ms: i64,
}

/// The roles that see every record of a kind. Each account sees its own and the public ones besides.
fn overseers(kind: RecordKind) -> &'static [Role] {
    use RecordKind as Kind;
    match kind {
        Kind::Account | Kind::Posting | Kind::Statement => BOOKS,
        Kind::Connection | Kind::Fill | Kind::FlexActivated | Kind::Readings | Kind::Settled => GRID,
        Kind::Forecast | Kind::Flex => FLEX,
        _ => EVERYTHING,
    }
}

impl Reader {
    pub(crate) fn has(&self, roles: &[Role]) -> bool {
        self.account.roles().any(|role| roles.contains(&role))
    }

    /// Whether it sees anything of other accounts.
    pub(crate) fn oversees(&self) -> bool {
        self.has(GRID)
    }

    pub(crate) fn require(&self, roles: &[Role]) -> Result<(), ApiError> {
        if self.has(roles) {
            return Ok(());
        }
        let names: Vec<_> =
            roles.iter().map(|role| role.as_str_name().trim_start_matches("ROLE_").to_lowercase()).collect();
        Err(ApiError::Denied(format!("this needs the {} role, which {} lacks", names.join(" or "), self.account.id)))
    }

    /// The account that a request is about: the caller's if it names none, and another only for these roles.
    pub(crate) fn subject<'a>(&'a self, named: &'a str, roles: &[Role]) -> Result<&'a str, ApiError> {
        let own_book = (named == DSO && self.has(&[Role::Dso])) || (named == SUPPLIER && self.has(&[Role::Supplier]));
        match named {
            "" => Ok(&self.account.id),
            _ if named == self.account.id || own_book => Ok(named),
            _ => self.require(roles).map(|()| named),
        }
    }

    /// Whether it sees any record of this kind that is neither its own nor public.
    pub(crate) fn looks_into(&self, kind: RecordKind) -> bool {
        self.has(overseers(kind)) || (kind == RecordKind::Order && self.has(BOOKS))
    }

    pub(crate) fn sees(&self, label: &Label, leaf: &Leaf) -> bool {
        let kind = RecordKind::try_from(i32::from(label.kind)).unwrap_or_default();
        // A manager must be able to explain a bill, but has no business with a bid that may still trade.
        let is_closed = || match leaf.decode().kind {
            Some(pb::record::Kind::Order(order)) => {
                !matches!(order.status(), EntryStatus::Open | EntryStatus::Proposed)
            }
            _ => false,
        };
        label.public
            || label.accounts.contains(&self.account.id.as_str())
            || self.has(overseers(kind))
            || (self.looks_into(kind) && is_closed())
    }
}

impl Api {
    pub(super) fn sign_in(&self, caller: &Caller) -> Result<Reader, ApiError> {
        let refuse = |why: &str| ApiError::Unauthenticated(why.into());
        let token = caller.token.as_deref().ok_or_else(|| refuse("this call needs a read token"))?;
        let token = token::parse(token).ok_or_else(|| refuse("the read token is malformed"))?;
        match token.expires_ms.saturating_sub(clock::now_ms()) {
            ..=0 => return Err(refuse("the read token has expired; if it is new, check this machine's clock")),
            left if left > clock::millis(MAX_TOKEN_LIFETIME) => {
                return Err(refuse("the read token expires over an hour from now; check this machine's clock"));
            }
            _ => {}
        }
        // One answer for both faults, so that nobody can probe which accounts exist.
        let account = self.view(|view| view.account(&token.account))?;
        let account =
            account.filter(|account| token::is_signed_by(&self.shared.ledger_id, &token, &account.public_key));
        let stranger =
            || refuse(&format!("this ledger has no account {:.64?} with this key; ask its manager", token.account));
        Ok(Reader { account: account.ok_or_else(stranger)?, expires_ms: token.expires_ms })
    }
}
