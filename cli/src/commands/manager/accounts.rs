//! Accounts, and the connections that they hold.

use anyhow::Result;
use gridtally_model::{MicroMoney, Ratio};
use gridtally_proto::v1::{self as pb, action::Kind};
use serde_json::json;

use crate::access::Wallet;
use crate::describe::names;
use crate::exit::usage;
use crate::local::{date_of, utc};
use crate::locale::{cents, percent, whole};
use crate::output::Table;
use crate::typed::times::{self, Day, Moment};
use crate::typed::{self, amounts};

#[derive(Clone, Copy, clap::ValueEnum)]
enum Admitted {
    /// Trades, and is billed for the connections that it holds
    Member,
    /// Signs meters' readings
    Meter,
    /// Nothing yet; the governors grant the other roles
    None,
}

#[derive(clap::Args)]
pub(super) struct Admit {
    /// Its id, such as house-12. It stays on the ledger for ever, so never a person's name
    account: String,
    /// The public key that its owner's `gridtally wallet key new` printed
    #[arg(value_parser = typed::hex32)]
    public_key: [u8; 32],
    /// What it may do
    #[arg(long, value_delimiter = ',', default_value = "member")]
    role: Vec<Admitted>,
    /// Free text for display; no names or addresses
    #[arg(long)]
    label: Option<String>,
    /// How far its balance may go below zero when it places an order
    #[arg(long, value_name = "MONEY", value_parser = amounts::money, default_value = "250")]
    credit_limit: MicroMoney,
    /// VAT on what it buys, and on charges and fees
    #[arg(long, value_name = "SHARE", value_parser = amounts::share, default_value = "0%")]
    vat: Ratio,
    /// VAT on what it sells
    #[arg(long, value_name = "SHARE", value_parser = amounts::share, default_value = "0%")]
    sales_vat: Ratio,
}

impl Admit {
    pub(super) async fn run(self, wallet: &Wallet) -> Result<()> {
        let role = |role: &Admitted| match role {
            Admitted::Member => Some(i32::from(pb::Role::Member)),
            Admitted::Meter => Some(pb::Role::Meter.into()),
            Admitted::None => None,
        };
        let vat = pb::VatRate {
            // From the start, since a move into a connection may be recorded after its period has closed.
            from_day: wallet.charter.first_day,
            purchases_ppb: self.vat.0,
            sales_ppb: self.sales_vat.0,
        };
        let account = pb::Account {
            id: self.account,
            public_key: self.public_key.into(),
            roles: self.role.iter().filter_map(role).collect(),
            label: self.label.unwrap_or_default(),
            credit_limit_micro: self.credit_limit.0,
            vat: if (vat.purchases_ppb, vat.sales_ppb) == (0, 0) { Vec::new() } else { vec![vat] },
            left_at: None,
        };
        let (id, credit) = (&account.id, wallet.locale.money(account.credit_limit_micro));
        let done = match account.roles().any(|role| role == pb::Role::Member) {
            true => format!(
                "Admitted {id}, with a credit limit of {credit} and {} VAT.\nGive it a connection with `gridtally \
                 manager assign CONNECTION {id}`.",
                percent(self.vat.0)
            ),
            false => format!("Admitted {id}."),
        };
        wallet.act(Kind::Admit(account), |_| done).await
    }
}

#[derive(clap::Args)]
pub(super) struct Update {
    /// Which
    account: String,
    /// Free text for display; no names or addresses
    #[arg(long)]
    label: Option<String>,
    /// How far its balance may go below zero when it places an order
    #[arg(long, value_name = "MONEY", value_parser = amounts::money)]
    credit_limit: Option<MicroMoney>,
    /// VAT on what it buys, and on charges and fees
    #[arg(long, value_name = "SHARE", value_parser = amounts::share)]
    vat: Option<Ratio>,
    /// VAT on what it sells
    #[arg(long, value_name = "SHARE", value_parser = amounts::share)]
    sales_vat: Option<Ratio>,
    /// The first day of the new VAT
    #[arg(long, value_name = "DAY", value_parser = times::day, default_value = "today")]
    from: Day,
}

impl Update {
    pub(super) async fn run(self, wallet: &Wallet) -> Result<()> {
        let mut changes: Vec<_> = self.label.iter().map(|label| format!("the label {label:?}")).collect();
        changes.extend(self.credit_limit.map(|limit| format!("a credit limit of {}", wallet.locale.money(limit.0))));
        let mut vat = None;
        if self.vat.is_some() || self.sales_vat.is_some() {
            let (from_day, known) = (wallet.day(self.from), wallet.accounts().await?);
            let known = known.iter().find(|(account, _)| account.id == self.account);
            let old = known.map(|(account, _)| vat_on(account, from_day)).unwrap_or_default();
            let (purchases_ppb, sales_ppb) =
                (self.vat.map_or(old.purchases_ppb, i64::from), self.sales_vat.map_or(old.sales_ppb, i64::from));
            changes.push(format!(
                "VAT of {} on purchases and {} on sales from {}",
                percent(purchases_ppb),
                percent(sales_ppb),
                date_of(from_day)
            ));
            vat = Some(pb::VatRate { from_day, purchases_ppb, sales_ppb });
        }
        if changes.is_empty() {
            return Err(usage("say what changes: --label, --credit-limit, --vat or --sales-vat"));
        }
        let done = format!("{} now has {}.", self.account, changes.join(", and "));
        let update = pb::UpdateAccount {
            account: self.account,
            label: self.label,
            credit_limit_micro: self.credit_limit.map(i64::from),
            vat,
        };
        wallet.act(Kind::UpdateAccount(update), |_| done).await
    }
}

fn vat_on(account: &pb::Account, day: i32) -> pb::VatRate {
    account.vat.iter().rfind(|rate| rate.from_day <= day).copied().unwrap_or_default()
}

#[derive(clap::Args)]
pub(super) struct Assign {
    /// The connection
    connection: String,
    /// The member who is billed for it
    account: String,
    /// From when; it may lie in the past
    #[arg(long, value_name = "TIME", value_parser = times::moment, default_value = "now")]
    from: Moment,
    /// Its weight in a static sharing key [default: as before, or 1]
    #[arg(long, value_name = "WEIGHT")]
    share: Option<u32>,
    /// The pool within which it shares energy [default: as before]
    #[arg(long)]
    pool: Option<String>,
}

impl Assign {
    pub(super) async fn run(self, wallet: &Wallet) -> Result<()> {
        let from = wallet.boundary(self.from)?;
        let known = wallet.connections().await?.into_iter().find(|it| it.id == self.connection).unwrap_or_default();
        let old = known.holdings.iter().rfind(|holding| holding.from <= from && !holding.account.is_empty());
        let holding = pb::Holding {
            from,
            account: self.account,
            share: self.share.or(old.map(|old| old.share)).unwrap_or(1),
            pool: self.pool.or(old.map(|old| old.pool.clone())).unwrap_or_default(),
        };
        let next = known.holdings.iter().find(|later| later.from > from).map(|later| later.from);
        let time = &wallet.locale.time;
        let when = next.map_or_else(|| time.show(from), |until| time.show_between(from, until));
        let done =
            format!("{} holds {} from {when}, with a share of {}.", holding.account, self.connection, holding.share);
        let assignment = pb::AssignConnection { connection: self.connection, holding: Some(holding) };
        wallet.act(Kind::AssignConnection(assignment), |_| done).await
    }
}

#[derive(clap::Args)]
pub(super) struct Release {
    /// The connection
    connection: String,
    /// From when; it may lie in the past
    #[arg(long, value_name = "TIME", value_parser = times::moment, default_value = "now")]
    from: Moment,
}

impl Release {
    pub(super) async fn run(self, wallet: &Wallet) -> Result<()> {
        let from = wallet.boundary(self.from)?;
        let done = format!("Nobody holds {} from {}.", self.connection, wallet.locale.time.show(from));
        let holding = Some(pb::Holding { from, ..Default::default() });
        wallet
            .act(Kind::AssignConnection(pb::AssignConnection { connection: self.connection, holding }), |_| done)
            .await
    }
}

#[derive(clap::Args)]
pub(super) struct Leave {
    /// Who leaves. The account stays, for its last statements
    account: String,
    /// When; it may lie in the past
    #[arg(long, visible_alias = "at", value_name = "TIME", value_parser = times::moment, default_value = "now")]
    from: Moment,
}

impl Leave {
    pub(super) async fn run(self, wallet: &Wallet) -> Result<()> {
        let at = wallet.boundary(self.from)?;
        let done = format!("{} is no member from {}.", self.account, wallet.locale.time.show(at));
        wallet.act(Kind::Leave(pb::Leave { account: self.account, at }), |_| done).await
    }
}

pub(super) async fn list(wallet: &Wallet) -> Result<()> {
    let mut table = Table::new(["Account", "Roles", ">Balance", ">Credit limit", ">VAT", "Left", "Label"]);
    let mut rows = Vec::new();
    for (account, balance) in wallet.accounts().await? {
        let (roles, vat) = (names(account.roles()), vat_on(&account, wallet.today()));
        rows.push(json!({
            "id": account.id, "roles": roles, "label": account.label, "public_key": hex::encode(&account.public_key),
            "balance": whole(balance.balance_micro),
            "outstanding": whole(balance.outstanding_micro - balance.payments_micro),
            "credit_limit": whole(account.credit_limit_micro), "vat": Ratio(vat.purchases_ppb).to_f64(),
            "sales_vat": Ratio(vat.sales_ppb).to_f64(), "left": account.left_at.map(utc),
        }));
        let is_billed = balance.balance_micro != 0 || account.roles().any(|role| role == pb::Role::Member);
        let money = [cents(balance.balance_micro), cents(account.credit_limit_micro), percent(vat.purchases_ppb)];
        let [balance, credit, vat] = if is_billed { money } else { Default::default() };
        let left = account.left_at.map(|at| wallet.locale.time.show(at)).unwrap_or_default();
        table.row([account.id, roles.join(", "), balance, credit, vat, left, account.label]);
    }
    wallet.out.show(&rows, || {
        format!("{table}\n\nIn {}; a negative balance is owed to the community.", wallet.locale.currency)
    })
}
