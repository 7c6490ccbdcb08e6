//! Motions: the changes that need k of n governors.

use std::sync::Arc;

use gridtally_proto::v1::{self, Role, motion::Change, record};

use super::accounts::sorted_roles;
use super::has_role;
use super::inputs::{check_label, check_range, present};
use crate::calendar::{self, DAY};
use crate::error::{Ruling, ensure, refusal};
use crate::signing::check_key;
use crate::view::calendar_of;
use crate::{Execution, keys, limits, rules};

impl Execution<'_> {
    pub(super) fn propose_motion(&mut self, governor: &v1::Account, motion: &v1::Motion) -> Ruling<u64> {
        // Nobody should have to vote on what cannot be done.
        let savepoint = self.savepoint();
        self.enact(motion)?;
        savepoint(self);
        let (open, lapsed): (Vec<_>, Vec<_>) =
            self.all(&keys::MOTIONS)?.into_iter().partition(|it| it.expires_ms >= self.head.time_ms);
        lapsed.iter().for_each(|it| self.delete(keys::MOTIONS.numbered(it.id)));
        // A quota for each proposer, so that one governor cannot crowd out the motion that would remove it.
        let own = open.iter().filter(|it| it.approvals.first() == Some(&governor.id)).count();
        ensure!(own < limits::VOTERS, TooLarge, "a governor has at most {} open motions", limits::VOTERS);
        let (id, expires_ms) = (self.next_id(), self.head.time_ms + limits::MOTION_DAYS * DAY * 1_000);
        let state = v1::MotionState { id, motion: Some(motion.clone()), expires_ms, ..Default::default() };
        self.count_vote(governor, state).map(|()| id)
    }

    pub(super) fn approve_motion(&mut self, governor: &v1::Account, id: u64) -> Ruling {
        let state = self.get(&keys::MOTIONS.numbered(id))?.filter(|it| it.expires_ms >= self.head.time_ms);
        let state = state.ok_or_else(|| refusal!(NotFound, "motion {id} is not open: unknown, passed or lapsed"))?;
        ensure!(!state.approvals.contains(&governor.id), Duplicate, "{} has approved motion {id} already", governor.id);
        self.count_vote(governor, state)
    }

    fn count_vote(&mut self, governor: &v1::Account, mut state: v1::MotionState) -> Ruling {
        state.approvals.push(governor.id.clone());
        let votes = state.approvals.iter().filter(|id| self.charter.governors.contains(id)).count();
        state.passed = votes >= self.charter.threshold as usize;
        if state.passed {
            self.enact(present("the motion", &state.motion)?)?;
            self.delete(keys::MOTIONS.numbered(state.id));
        } else {
            self.put(keys::MOTIONS.numbered(state.id), &state);
        }
        self.publish(record::Kind::Motion(state));
        Ok(())
    }

    fn enact(&mut self, motion: &v1::Motion) -> Ruling {
        let mut charter = v1::Charter::clone(&self.charter);
        match present("the motion's change", &motion.change)? {
            Change::AddValidator(validator) => return self.add_validator(validator),
            Change::RemoveValidator(key) => return self.remove_validator(key),
            Change::RecoverKey(change) => return self.change_key(&change.account, &change.public_key),
            Change::Threshold(threshold) => charter.threshold = *threshold,
            Change::Rules(rules) => {
                rules::check(rules)?;
                charter.rules = Some(*rules);
            }
            Change::Roles(change) => {
                let account =
                    v1::Account { roles: sorted_roles(&change.roles)?, ..self.known_account(&change.account)? };
                charter.governors.retain(|id| *id != account.id);
                charter.governors.extend(has_role(&account, Role::Governor).then(|| account.id.clone()));
                self.save_account(account)?;
            }
            Change::ClearingVersion(next) => {
                let height = self.head.height;
                ensure!(next.from_height > height, InvalidValue, "the ledger is at height {height}; name a later one");
                // A change that is not yet in force gives way, so that governors can put one off or call it off.
                charter.clearing_versions.retain(|it| it.from_height <= height);
                let current = charter.clearing_versions.last().map_or(0, |it| it.version);
                ensure!(next.version >= current, InvalidValue, "the clearing version is {current}, and never falls");
                charter.clearing_versions.push(*next);
            }
            Change::Calendar(table) => {
                calendar::check_table(table)?;
                // Orders, forecasts and limits are stored by local day up to this time.
                let fixed_until = self.now() + (limits::DAYS_AHEAD + 2) * DAY;
                let fixed = |table: &v1::Calendar| {
                    let changes: Vec<_> = table.changes.iter().copied().filter(|it| it.at <= fixed_until).collect();
                    (table.first_offset_seconds, changes)
                };
                let agrees = charter.calendar.as_ref().map(fixed) == Some(fixed(table));
                ensure!(agrees, Firm, "a new calendar must agree with the old one up to ten days from now");
                // So are published prices, further ahead; they would land in the wrong intervals.
                let ahead = keys::SUPPLY_DAYS.dated(self.calendar.day_of(fixed_until), "");
                let new = crate::Calendar::new(table, charter.interval_minutes);
                for (key, _) in self.range(&ahead, &keys::SUPPLY_DAYS.end())? {
                    let day = key.day_and_name().0;
                    let same = [day, day + 1].iter().all(|&day| new.day_start(day) == self.calendar.day_start(day));
                    ensure!(same, Firm, "prices are published for {}, which it would move", calendar::show_day(day));
                }
                charter.calendar = Some(table.clone());
            }
        }
        self.set_charter(charter)
    }

    pub(crate) fn set_charter(&mut self, mut charter: v1::Charter) -> Ruling {
        charter.governors.sort();
        check_range("the number of governors", charter.governors.len(), 1..=limits::VOTERS)?;
        check_range(
            "the number of governors who must approve",
            charter.threshold as usize,
            1..=charter.governors.len(),
        )?;
        self.put(keys::CHARTER.only(), &charter);
        (self.view.calendar, self.view.charter) = (Arc::new(calendar_of(&charter)), Arc::new(charter));
        Ok(())
    }

    pub(crate) fn add_validator(&mut self, validator: &v1::Validator) -> Ruling {
        check_key(&validator.public_key)?;
        check_label("the validator's name", &validator.name)?;
        let mut set = self.validators()?;
        let place = set.validators.binary_search_by(|it| it.public_key.cmp(&validator.public_key)).err();
        set.validators
            .insert(place.ok_or_else(|| refusal!(Duplicate, "this key is a validator already"))?, validator.clone());
        self.set_validators(&set)
    }

    fn remove_validator(&mut self, key: &[u8]) -> Ruling {
        let mut set = self.validators()?;
        let place = set.validators.iter().position(|it| it.public_key == key);
        set.validators.remove(place.ok_or_else(|| refusal!(NotFound, "this key is no validator"))?);
        self.set_validators(&set)
    }

    fn set_validators(&mut self, set: &v1::ValidatorSet) -> Ruling {
        check_range("the number of validators", set.validators.len(), 1..=limits::VOTERS)?;
        self.put(keys::VALIDATORS.only(), set);
        self.due.validators = true;
        Ok(())
    }
}
