//! Keys, roles and motions.

use gridtally_proto::v1::{self, RefusalCode, Role, action::Kind, motion::Change};

use crate::say::*;
use crate::town::{Town, account, public};

fn approve(id: u64) -> Kind {
    Kind::ApproveMotion(v1::ApproveMotion { id })
}

fn pass(town: &mut Town, change: Change) {
    let id = town.act("governor1", motion(change));
    town.act("governor2", approve(id));
}

#[test]
fn a_motion_needs_two_different_governors_in_time() {
    let mut town = Town::new(1);
    let validator = v1::Validator { public_key: public("validator2"), name: "second".into() };
    let id = town.act("governor1", motion(Change::AddValidator(validator.clone())));
    town.refuses("governor1", approve(id), RefusalCode::Duplicate);
    town.refuses("manager", approve(id), RefusalCode::WrongRole);
    assert_eq!(town.view().validators().unwrap().validators.len(), 1);

    let (applied, _) = town.execute(None, &[town.signed("governor3", "governor3", 0, approve(id))]).unwrap();
    assert!(applied.next_validators.unwrap().validators.contains(&validator));
    town.wait_until(time("11-01 08:00"));
    town.refuses("governor3", approve(id), RefusalCode::NotFound);
}

#[test]
fn no_motion_leaves_the_ledger_without_validators_or_enough_governors() {
    let mut town = Town::new(1);
    let no_roles = |account: &str| Change::Roles(v1::RoleChange { account: account.into(), roles: vec![] });
    town.refuses("governor1", motion(Change::RemoveValidator(public("validator1"))), RefusalCode::InvalidValue);
    town.refuses("governor1", motion(Change::Threshold(4)), RefusalCode::InvalidValue);
    let earlier = town.act("governor3", motion(Change::Threshold(1)));
    pass(&mut town, no_roles("governor3"));
    town.refuses("governor1", motion(no_roles("governor2")), RefusalCode::InvalidValue);
    // The vote of one who is no longer a governor does not count.
    town.act("governor1", approve(earlier));
    assert_eq!(town.view().charter().threshold, 2);
}

#[test]
fn a_manager_cannot_appoint_its_own_overseers() {
    let mut town = Town::new(1);
    town.refuses("manager", Kind::Admit(account("friend", Role::Governor)), RefusalCode::WrongRole);
}

#[test]
fn an_account_outlives_its_keys() {
    let mut town = Town::new(1);
    let small = || order("c1", time("10-01 10:00"), 4, fixed(1.0));
    town.act("home1", small());
    town.act("home1", Kind::RotateKey(v1::RotateKey { public_key: public("second") }));
    assert_eq!(town.try_as("home1", "home1", small()).unwrap_err().code, RefusalCode::WrongKey);
    let back = Kind::RotateKey(v1::RotateKey { public_key: public("home1") });
    assert_eq!(town.try_as("home1", "second", back).unwrap_err().code, RefusalCode::Duplicate);

    pass(&mut town, Change::RecoverKey(v1::KeyChange { account: "home1".into(), public_key: public("third") }));
    assert_eq!(town.try_as("home1", "second", small()).unwrap_err().code, RefusalCode::WrongKey);
    town.try_as("home1", "third", small()).unwrap();
    assert_eq!(town.balance("home1"), money(-0.60));
}

#[test]
fn the_clearing_version_changes_at_its_height() {
    let mut town = Town::new(1);
    let (version, from_height) = (gridtally_market::VERSION + 1, town.view().head().height + 5);
    pass(&mut town, Change::ClearingVersion(v1::ClearingVersion { version, from_height }));
    town.act("home1", order("c1", time("10-01 10:00"), 4, fixed(1.0)));
    town.block(&[town.signed("home1", "home1", 0, order("c1", time("10-01 10:00"), 4, fixed(1.0)))]);
    let (auction, case) = town.view().pending_auction().unwrap().unwrap();
    assert_eq!((town.view().head().height, auction.version), (from_height, version));
    let fault = town.execute(Some(&gridtally_market::clear(&case)), &[]).unwrap_err();
    assert!(fault.to_string().contains("clearing version"), "{fault}");
}

#[test]
fn a_calendar_changes_only_what_nothing_rests_on() {
    let mut town = Town::new(1);
    let summer = v1::Calendar { changes: vec![], ..town.view().charter().calendar.clone().unwrap() };
    let past = v1::Calendar { first_offset_seconds: 0, ..summer.clone() };
    town.refuses("governor1", motion(Change::Calendar(past)), RefusalCode::Firm);
    let mut priced = town.clone();
    priced.act("supplier", Kind::PublishPrices(prices(time("11-05 12:00"), &[0.2], &[0.1])));
    priced.refuses("governor1", motion(Change::Calendar(summer.clone())), RefusalCode::Firm);
    pass(&mut town, Change::Calendar(summer));
    assert_eq!(town.view().calendar().intervals_in(day("10-26")), 96);
}
