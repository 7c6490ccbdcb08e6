//! The supplier's prices.

use gridtally_model::Price;
use gridtally_proto::v1::{self, record};

use super::inputs::check_price;
use crate::error::{Ruling, ensure};
use crate::lists::{at, insert, set};
use crate::{Execution, keys};

fn check_pair(import: i64, export: i64, when: impl Fn() -> String) -> Ruling {
    check_price("the import price", import)?;
    check_price("the export price", export)?;
    let (import, export) = (Price(import), Price(export));
    ensure!(import >= export, InvalidValue, "the export price {export} is above the import price {import}{}", when());
    Ok(())
}

impl Execution<'_> {
    pub(super) fn publish_prices(&mut self, prices: &v1::PublishPrices) -> Ruling {
        let count = prices.import_micro.len();
        ensure!(prices.export_micro.len() == count, InvalidValue, "there must be as many export as import prices");
        let run = self.run(prices.start, count)?;
        self.check_reach(run.start)?;
        let mut changed = false;
        for span in self.calendar.spans(run.start, count) {
            let before = self.supply_day(span.day)?;
            let mut row = before.clone();
            for (t, k) in span.places() {
                let (import, export) = (prices.import_micro[k], prices.export_micro[k]);
                let time = self.calendar.after(run.start, k);
                let when = || format!(" at {}", self.calendar.show(time));
                check_pair(import, export, when)?;
                let differs = (at(&row.import_micro, t), at(&row.export_micro, t)) != (import, export);
                let firm = differs && at(&row.published, t) && time < self.head.open_until && !prices.correction;
                ensure!(!firm, Firm, "other prices are published{}; mark these as a correction", when());
                set(&mut row.published, span.day_len, t, true);
                set(&mut row.import_micro, span.day_len, t, import);
                set(&mut row.export_micro, span.day_len, t, export);
            }
            if row != before {
                changed = true;
                self.put(keys::SUPPLY_DAYS.dated(span.day, ""), &row);
            }
        }
        if changed {
            self.publish(record::Kind::Prices(prices.clone()));
            self.unsettle(run)?;
        }
        Ok(())
    }

    pub(super) fn set_standing_prices(&mut self, prices: v1::StandingPrices) -> Ruling {
        self.check_reach(prices.from)?;
        let earliest = self.first_open();
        let advice = || format!("start at {} or later, or publish past prices", self.calendar.show(earliest));
        ensure!(prices.from >= earliest, GateClosed, "standing prices never change the past; {}", advice());
        self.schedule_prices(prices)
    }

    pub(crate) fn schedule_prices(&mut self, prices: v1::StandingPrices) -> Ruling {
        check_pair(prices.import_micro, prices.export_micro, String::new)?;
        let mut schedule = self.row(&keys::PRICE_SCHEDULE.only())?;
        insert(&mut schedule.prices, prices)?;
        self.put(keys::PRICE_SCHEDULE.only(), &schedule);
        self.publish(record::Kind::StandingPrices(prices));
        Ok(())
    }
}
