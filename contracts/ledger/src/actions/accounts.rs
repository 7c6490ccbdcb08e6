//! Admitting accounts, changing them and their keys, and leaving.

use gridtally_model::{MicroMoney, Ratio};
use gridtally_proto::v1::{self, Role, record};

use super::inputs::{check_id, check_label, check_range, variant};
use crate::calendar::show_day;
use crate::error::{Ruling, ensure};
use crate::lists::{holding, insert};
use crate::signing::check_key;
use crate::{Execution, keys, limits};

pub(super) fn sorted_roles(numbers: &[i32]) -> Ruling<Vec<i32>> {
    for &number in numbers {
        ensure!(variant::<Role>("a role", number)? != Role::Unspecified, InvalidValue, "a role is unspecified");
    }
    let mut roles = numbers.to_vec();
    roles.sort_unstable();
    roles.dedup();
    Ok(roles)
}

fn add_vat(account: &mut v1::Account, rate: v1::VatRate) -> Ruling {
    check_range("VAT on purchases", Ratio(rate.purchases_ppb), Ratio::ZERO..=Ratio::ONE)?;
    check_range("VAT on sales", Ratio(rate.sales_ppb), Ratio::ZERO..=Ratio::ONE)?;
    insert(&mut account.vat, rate)
}

impl Execution<'_> {
    pub(super) fn admit_account(&mut self, account: &v1::Account) -> Ruling {
        let ordinary = account.roles().all(|role| matches!(role, Role::Member | Role::Meter));
        ensure!(
            ordinary,
            WrongRole,
            "a manager grants the member and meter roles; the others need a governors' motion"
        );
        self.open_account(account)
    }

    pub(crate) fn open_account(&mut self, new: &v1::Account) -> Ruling {
        check_id("an account", &new.id)?;
        ensure!(self.account(&new.id)?.is_none(), Duplicate, "there is an account {} already", new.id);
        ensure!(new.left_at.is_none(), InvalidValue, "a new account has not left");
        let mut account = v1::Account { roles: sorted_roles(&new.roles)?, vat: Vec::new(), ..new.clone() };
        new.vat.iter().try_for_each(|&rate| add_vat(&mut account, rate))?;
        self.claim_key(&account)?;
        self.save_account(account)
    }

    /// A key serves one account once, so that a key given up can never sign again.
    fn claim_key(&mut self, account: &v1::Account) -> Ruling {
        check_key(&account.public_key)?;
        let key = keys::KEY_OWNERS.named(&account.public_key);
        ensure!(self.get(&key)?.is_none(), Duplicate, "this key is or was in use; make a new one");
        self.put(key, &v1::Pointer { id: account.id.clone() });
        Ok(())
    }

    pub(super) fn save_account(&mut self, account: v1::Account) -> Ruling {
        check_label("label", &account.label)?;
        check_range("the credit limit", MicroMoney(account.credit_limit_micro), MicroMoney::ZERO..=limits::MONEY)?;
        self.put(keys::ACCOUNTS.named(&account.id), &account);
        self.record_for([&account.id.clone()], record::Kind::Account(account));
        Ok(())
    }

    pub(super) fn change_key(&mut self, id: &str, public_key: &[u8]) -> Ruling {
        let account = v1::Account { public_key: public_key.into(), ..self.known_account(id)? };
        self.claim_key(&account)?;
        self.save_account(account)
    }

    pub(super) fn update_account(&mut self, update: &v1::UpdateAccount) -> Ruling {
        let mut account = self.known_account(&update.account)?;
        account.label = update.label.clone().unwrap_or(account.label);
        account.credit_limit_micro = update.credit_limit_micro.unwrap_or(account.credit_limit_micro);
        if let Some(rate) = update.vat {
            let open = self.head.last_period.map_or(i32::MIN, |period| period.end_day);
            ensure!(rate.from_day >= open, Firm, "VAT is billed up to {}; change it from then on", show_day(open));
            add_vat(&mut account, rate)?;
        }
        self.save_account(account)
    }

    pub(super) fn leave(&mut self, leave: &v1::Leave) -> Ruling {
        let account = self.known_account(&leave.account)?;
        self.check_reach(leave.at)?;
        for mut connection in self.connections()? {
            let before = connection.holdings.clone();
            let vacant = |from| v1::Holding { from, ..Default::default() };
            if holding(&connection, leave.at).is_some_and(|holding| holding.account == account.id) {
                insert(&mut connection.holdings, vacant(leave.at))?;
            }
            let later = connection.holdings.iter_mut().filter(|it| it.from > leave.at && it.account == account.id);
            later.for_each(|holding| *holding = vacant(holding.from));
            if connection.holdings != before {
                self.change_holders(connection, &before, leave.at)?;
            }
        }
        self.save_account(v1::Account { left_at: Some(leave.at), ..account })
    }
}
