//! `gridtally init`

use std::path::PathBuf;

use anyhow::Result;
use gridtally_model::{MilliWatts, Price};
use gridtally_node::Ports;
use gridtally_node::config::DEFAULT_PORT;
use gridtally_proto::v1::{self as pb, Role, action::Kind};
use serde_json::json;

use crate::access::{DEFAULT_DIR, dir_flag};
use crate::exit::usage;
use crate::founding::{Founding, move_in};
use crate::local::{self, LocalTime};
use crate::locale::count;
use crate::output::{Output, facts};
use crate::rules::RuleChanges;
use crate::typed::amounts;
use crate::typed::times::{self, Day, Moment};

/// Three phases of 25 A.
const CONNECTION_SIZE: MilliWatts = MilliWatts(17_250_000);

#[derive(clap::Args)]
pub(crate) struct Args {
    /// Where to make it
    #[arg(long, env = "GRIDTALLY_DIR", default_value = DEFAULT_DIR)]
    dir: PathBuf,
    /// How many example members to make, each with a key, a connection and a meter; 0 for a real community
    #[arg(long, value_name = "N", default_value_t = 3, value_parser = clap::value_parser!(u16).range(..=5_000))]
    members: u16,
    /// How many validators, all on this machine
    #[arg(long, value_name = "N", default_value_t = 1)]
    validators: usize,
    /// The node's first port; it takes three, and each further node starts ten higher. 0 picks free ones
    #[arg(long, default_value_t = DEFAULT_PORT)]
    port: u16,
    #[command(flatten)]
    terms: Terms,
}

/// What founders agree on, however the keys are made.
#[derive(clap::Args)]
pub(super) struct Terms {
    /// The community's name
    #[arg(long, default_value = "Example community")]
    name: String,
    /// The community's time zone, such as Europe/Amsterdam [default: this machine's]
    #[arg(long, value_name = "ZONE")]
    time_zone: Option<String>,
    /// Its currency
    #[arg(long, value_name = "CODE", default_value = "EUR")]
    currency: String,
    /// The length of an interval; it divides an hour
    #[arg(long, value_name = "MINUTES", default_value_t = 15, value_parser = clap::value_parser!(u32).range(1..=60))]
    interval: u32,
    /// The first day that is settled; it may lie in the past
    #[arg(long, value_name = "DAY", value_parser = times::day, default_value = "today")]
    first_day: Day,
    /// What the supplier charges for a kWh, until it publishes other prices
    #[arg(long, value_name = "PRICE", value_parser = amounts::price)]
    #[arg(default_value = "0.25", allow_hyphen_values = true)]
    import_price: Price,
    /// What it pays
    #[arg(long, value_name = "PRICE", value_parser = amounts::price)]
    #[arg(default_value = "0.07", allow_hyphen_values = true)]
    export_price: Price,
    /// For trying things out: the clock starts at this time, and moves only by `gridtally manager advance-clock`
    #[arg(long, value_name = "TIME", value_parser = times::moment, num_args = 0..=1, default_missing_value = "now")]
    simulated_clock: Option<Moment>,
    #[command(flatten)]
    rules: RuleChanges,
}

impl Terms {
    pub(super) fn founding(&self, members: u16) -> Result<Founding> {
        let own_zone = || jiff::tz::TimeZone::system().iana_name().unwrap_or("UTC").to_owned();
        let real_now = jiff::Timestamp::now().as_second();
        let calendar = local::calendar(&self.time_zone.clone().unwrap_or_else(own_zone), real_now).map_err(usage)?;
        let time = LocalTime::new(&calendar, self.interval);
        let today = time.day_start(time.day_of(real_now));
        let now =
            self.simulated_clock.map_or(Ok(real_now), |start| start.resolve(&time, real_now, today)).map_err(usage)?;

        let mut founding = Founding::new(&self.name, calendar, self.interval, now);
        let genesis = &mut founding.genesis;
        genesis.currency = self.currency.to_uppercase();
        genesis.first_day = self.first_day.number(time.day_of(now));
        genesis.simulated_clock = self.simulated_clock.is_some();
        genesis.rules = genesis.rules.map(|rules| self.rules.apply(rules));
        genesis.prices =
            Some(pb::StandingPrices { from: 0, import_micro: self.import_price.0, export_micro: self.export_price.0 });
        for number in 1..=members {
            let (id, size) = (format!("home-{number}"), CONNECTION_SIZE.0);
            let account = founding.account(&id, Role::Member);
            founding.genesis.accounts.push(account);
            let connection = pb::SetConnection {
                id: id.clone(),
                import_limit_mw: size,
                export_limit_mw: size,
                ..Default::default()
            };
            founding.set_up(Kind::SetConnection(connection));
            move_in(&id, &format!("meter-{number}"), 0, "").into_iter().for_each(|action| founding.set_up(action));
        }
        Ok(founding)
    }
}

impl Args {
    fn next_steps(&self) -> String {
        let (dir, all) = (dir_flag(&self.dir), if self.validators > 1 { " --all" } else { "" });
        let commands: &[&str] = match self.members {
            0 => &["wallet key new house-1", "manager admit --help"],
            1 => &["wallet buy 2kW --for 1h --price 0.30", "wallet balance"],
            _ => &[
                "wallet sell 3kW --for 1h --price 0.10 --as home-2",
                "wallet buy 2kW --for 1h --price 0.30",
                "wallet charge \"12 kWh by 07:00, at most 0.30\"",
                "wallet orders",
            ],
        };
        let commands: Vec<_> = commands.iter().map(|command| format!("  gridtally {command}{dir}")).collect();
        format!("Start it with:\n  gridtally node run{all}{dir}\nThen, in another terminal:\n{}", commands.join("\n"))
    }
}

pub(crate) fn run(args: Args, out: Output) -> Result<()> {
    let founding = args.terms.founding(args.members)?;
    let ports = if args.port == 0 { Ports::Free } else { Ports::From(args.port) };
    let homes = founding.write(&args.dir, args.validators, ports, (args.members > 0).then_some("home-1"))?;

    let ledger = hex::encode(homes[0].genesis()?.id());
    let mut nodes = Vec::new();
    for home in &homes {
        nodes.push(
            json!({"dir": home.path().to_string_lossy(), "url": gridtally_node::client::Endpoint::of(home)?.url()}),
        );
    }
    let accounts: Vec<_> = founding.keys().iter().map(|(account, _)| account.as_str()).collect();
    out.show(
        &json!({"dir": args.dir.to_string_lossy(), "ledger_id": ledger, "nodes": nodes, "accounts": accounts}),
        || {
            let (offices, members) = accounts.split_at(accounts.len() - usize::from(args.members));
            let members = match members {
                [] => "none yet".into(),
                [first, _, _, .., last] => format!("{first} to {last}"),
                few => few.join(", "),
            };
            let zone = founding.genesis.calendar.clone().unwrap_or_default().time_zone;
            let lines = [
                ("Community", format!("{}, in {} and {zone} time", args.terms.name, founding.genesis.currency)),
                ("Directory", format!("{}, with {}", args.dir.display(), count(homes.len(), "validator"))),
                ("Ledger", ledger.clone()),
                ("Members", members),
                ("Offices", offices.join(", ")),
                ("Keys", format!("{}; hand each to whoever holds that account", args.dir.join("keys").display())),
            ];
            format!("{}\n\n{}", facts(lines), args.next_steps())
        },
    )
}
