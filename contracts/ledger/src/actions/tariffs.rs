//! Setting the tariff.

use gridtally_model::MicroMoney;
use gridtally_proto::v1::{self, record};

use super::inputs::{check_label, check_price, check_range, present, variant};
use crate::calendar::check_window;
use crate::error::{Ruling, ensure};
use crate::lists::insert;
use crate::{Execution, keys, limits};

fn check_charge(charge: &v1::Charge) -> Ruling {
    check_label("a charge's name", &charge.name)?;
    ensure!(!charge.name.trim().is_empty(), InvalidValue, "a charge has no name");
    let field = |field| format!("{field} of {:?}", charge.name);
    variant::<v1::Payee>(&field("the payee"), charge.payee)?;
    check_price(&field("the import price"), charge.import_micro)?;
    check_price(&field("the export price"), charge.export_micro)?;
    check_range(&field("the daily fee"), MicroMoney(charge.per_day_micro), -limits::MONEY..=limits::MONEY)?;
    check_range(&field("the monthly fee"), MicroMoney(charge.per_month_micro), -limits::MONEY..=limits::MONEY)?;
    check_range(&field("the number of periods"), charge.periods.len(), 0..=limits::CHARGES)?;
    charge.periods.iter().try_for_each(|period| {
        check_window(present(&field("a period's window"), &period.window)?)?;
        check_price(&field("a period's price"), period.import_micro)
    })
}

impl Execution<'_> {
    pub(super) fn set_tariff(&mut self, tariff: &v1::Tariff) -> Ruling {
        let from = self.reachable_day(tariff.from_day)?;
        variant::<v1::SharingKey>("the sharing key", tariff.sharing_key)?;
        check_price("the community price", tariff.community_price_micro.unwrap_or_default())?;
        check_range("the number of charges", tariff.charges.len(), 0..=limits::CHARGES)?;
        for (k, charge) in tariff.charges.iter().enumerate() {
            check_charge(charge)?;
            let unique = tariff.charges[..k].iter().all(|other| other.name != charge.name);
            ensure!(unique, Duplicate, "two charges are named {:?}", charge.name);
        }
        let mut schedule = self.row(&keys::TARIFFS.only())?;
        insert(&mut schedule.tariffs, tariff.clone())?;
        self.put(keys::TARIFFS.only(), &schedule);
        self.publish(record::Kind::Tariff(tariff.clone()));
        Ok(self.unsettle(from..self.now())?)
    }
}
