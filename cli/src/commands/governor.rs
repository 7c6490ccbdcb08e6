//! `gridtally governor`

use anyhow::Result;
use gridtally_proto::v1::{self as pb, RecordKind, action::Kind, motion::Change, record};
use serde_json::json;

use crate::access::{Access, Wallet, answer_json, block_on, filter, reply};
use crate::exit::usage;
use crate::local::{self, utc};
use crate::output::{Output, Table};
use crate::rules::RuleChanges;
use crate::typed;

#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    access: Access,
    #[command(subcommand)]
    command: Command,
}

#[derive(clap::Subcommand)]
enum Command {
    /// Propose a change, and approve it yourself
    #[command(subcommand)]
    Propose(Proposal),
    /// Approve a motion; it takes effect once enough governors have
    Approve {
        /// Its number
        id: u64,
    },
    /// The motions that are open
    Motions,
}

#[derive(clap::Subcommand)]
enum Proposal {
    /// Give an account a new key in place of a lost one
    RecoverKey {
        /// Whose
        account: String,
        /// The public key that `gridtally wallet key new` printed. Check it with its owner in person
        #[arg(value_parser = typed::hex32)]
        public_key: [u8; 32],
    },
    /// Replace an account's roles
    Roles {
        /// Whose
        account: String,
        /// All that it has from now on: member, manager, dso, supplier, meter, auditor, governor
        #[arg(value_parser = typed::role, value_delimiter = ',')]
        roles: Vec<pb::Role>,
    },
    /// Change some of the rules
    Rules(Box<RuleChanges>),
    /// Set how many governors must approve a motion
    Threshold {
        /// How many
        governors: u32,
    },
    /// Add a validator
    AddValidator {
        /// Its node's public key
        #[arg(value_parser = typed::hex32)]
        public_key: [u8; 32],
        /// Its name, for display
        #[arg(long)]
        name: String,
    },
    /// Remove a validator
    RemoveValidator {
        /// Its name, or its node's public key
        validator: String,
    },
    /// Raise the version of the solver. Every validator needs a release that has it
    ClearingVersion {
        /// The version
        #[arg(id = "clearing_version", value_name = "VERSION")]
        version: u32,
        /// The first block whose auction uses it
        #[arg(long, value_name = "HEIGHT")]
        from_height: u64,
    },
    /// Take the clock changes from this release's time-zone data, as when the law on summer time changes
    Calendar {
        /// The zone's IANA name [default: the community's]
        time_zone: Option<String>,
    },
}

pub(crate) fn run(args: Args, out: Output) -> Result<()> {
    block_on(async {
        let wallet = &args.access.open("governor", out).await?;
        match args.command {
            Command::Propose(proposal) => {
                vote(wallet, Kind::ProposeMotion(pb::Motion { change: Some(proposal.change(wallet)?) }), 0).await
            }
            Command::Approve { id } => vote(wallet, Kind::ApproveMotion(pb::ApproveMotion { id }), id).await,
            Command::Motions => motions(wallet).await,
        }
    })
}

impl Proposal {
    fn change(self, wallet: &Wallet) -> Result<Change> {
        Ok(match self {
            Self::RecoverKey { account, public_key } => {
                Change::RecoverKey(pb::KeyChange { account, public_key: public_key.into() })
            }
            Self::Roles { account, roles } => {
                Change::Roles(pb::RoleChange { account, roles: roles.into_iter().map(i32::from).collect() })
            }
            Self::Rules(changes) if *changes == RuleChanges::default() => {
                return Err(usage("name a rule to change; --help lists them"));
            }
            Self::Rules(changes) => Change::Rules(changes.apply(wallet.rules())),
            Self::Threshold { governors } => Change::Threshold(governors),
            Self::AddValidator { public_key, name } => {
                Change::AddValidator(pb::Validator { public_key: public_key.into(), name })
            }
            Self::RemoveValidator { validator } => {
                let named: Vec<_> = wallet.community.validators.iter().filter(|it| it.name == validator).collect();
                Change::RemoveValidator(match (typed::hex32(&validator), &named[..]) {
                    (Ok(key), _) => key.into(),
                    (_, [one]) => one.public_key.clone(),
                    _ => {
                        return Err(usage(format!(
                            "no single validator is called {validator}; `gridtally ledger info` lists their keys"
                        )));
                    }
                })
            }
            Self::ClearingVersion { version, from_height } => {
                Change::ClearingVersion(pb::ClearingVersion { version, from_height })
            }
            Self::Calendar { time_zone } => {
                let (zone, old) =
                    (time_zone.as_deref().unwrap_or(wallet.locale.time.zone()), wallet.charter.calendar.clone());
                let (mut calendar, now) = (old.unwrap_or_default(), wallet.now());
                let new = local::calendar(zone, now).map_err(usage)?;
                calendar.changes.retain(|change| change.at <= now);
                calendar.changes.extend(new.changes.into_iter().filter(|change| change.at > now));
                Change::Calendar(pb::Calendar { time_zone: new.time_zone, ..calendar })
            }
        })
    }
}

/// Commits a proposal or an approval, and says where the motion then stands.
async fn vote(wallet: &Wallet, action: Kind, known_id: u64) -> Result<()> {
    let answer = wallet.commit(action).await?;
    let (id, height) = (known_id.max(answer.created_id), answer.height);
    let in_block = pb::RecordFilter { from_height: height, to_height: height, ..filter("", &[RecordKind::Motion]) };
    // The vote stands even if this fails, as when the governor has just given up its own role.
    let records = wallet.session.records(in_block).await.unwrap_or_default();
    let state = records.into_iter().rev().find_map(|event| match event.record?.kind? {
        record::Kind::Motion(state) if state.id == id => Some(state),
        _ => None,
    });
    let mut json = answer_json(&answer);
    (json["id"], json["passed"]) = (id.into(), state.as_ref().map(|state| state.passed).into());
    wallet.out.show(&json, || {
        let standing = state.map(|state| {
            let (motion, approvals, needed) =
                (wallet.locale.motion(&state.motion), state.approvals.len(), wallet.charter.threshold);
            let more = format!(
                "It has {approvals} of {needed} approvals; others add theirs with `gridtally governor approve {id}`."
            );
            format!("Motion {id}: {motion}.\n{}\n", if state.passed { "It has passed." } else { &more })
        });
        format!("{}Committed in block {height}.", standing.unwrap_or_default())
    })
}

async fn motions(wallet: &Wallet) -> Result<()> {
    let (mut rows, mut table) = (Vec::new(), Table::new([">No.", "Approved by", "Lapses", "Motion"]));
    let needed = wallet.charter.threshold;
    for state in reply(wallet.session.admin().list_motions(pb::ListMotionsRequest {}).await)?.motions {
        let (motion, expires) = (wallet.locale.motion(&state.motion), state.expires_ms / 1_000);
        rows.push(json!({
            "id": state.id, "motion": motion, "approvals": state.approvals, "needed": needed, "expires": utc(expires),
        }));
        let approved = format!("{} ({} of {needed})", state.approvals.join(", "), state.approvals.len());
        table.row([state.id.to_string(), approved, wallet.locale.time.show(expires), motion]);
    }
    wallet.out.show(&rows, || table.or("No motion is open."))
}
