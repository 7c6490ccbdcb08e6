//! Pricing a day's usage: shared energy, the supplier's, Flex, tariffs and fees.

use gridtally_model::divide_rounded;
use gridtally_proto::v1::{self, LineKind, Payee};

use super::Day;
use super::usage::Usage;
use crate::books::{COMMUNITY, DSO, Exact, POOL, SUPPLIER, TAX, line, rounded};
use crate::calendar::days_in_month;
use crate::{Calendar, Refusal, SupplyPrices};

/// All of a day's prices, by interval.
pub(super) struct Rates<'a> {
    supply: Vec<SupplyPrices>,
    community: Vec<i64>,
    /// Each charge with its import price.
    charges: Vec<(&'a v1::Charge, Vec<i64>)>,
    days_in_month: i128,
}

impl<'a> Rates<'a> {
    pub(super) fn new(calendar: &Calendar, day: &Day, tariff: &'a v1::Tariff, supply: Vec<SupplyPrices>) -> Self {
        let midway = |prices: &SupplyPrices| divide_rounded((prices.import + prices.export).0.into(), 2) as i64;
        let import_prices = |charge: &v1::Charge| {
            let price_at = |time| {
                let mut periods = charge.periods.iter();
                let period = periods.find(|period| period.window.is_some_and(|window| calendar.within(&window, time)));
                period.map_or(charge.import_micro, |period| period.import_micro)
            };
            (0..supply.len()).map(|t| price_at(calendar.after(day.start, t))).collect()
        };
        Self {
            community: supply.iter().map(|it| tariff.community_price_micro.unwrap_or_else(|| midway(it))).collect(),
            charges: tariff.charges.iter().map(|charge| (charge, import_prices(charge))).collect(),
            days_in_month: days_in_month(day.number).into(),
            supply,
        }
    }

    /// Each line is summed exactly over the day, and rounded once.
    pub(super) fn totals(&self, usage: &Usage<'_>) -> Result<v1::Totals, Refusal> {
        let [mut shared_in, mut shared_out, mut imported, mut exported, mut alone] = [Exact::default(); 5];
        for ((cell, supply), &community) in usage.cells.iter().zip(&self.supply).zip(&self.community) {
            let rest = cell.deviation_mwh() - cell.shared_mwh;
            shared_in.add(cell.shared_mwh.max(0), -community);
            shared_out.add((-cell.shared_mwh).max(0), community);
            imported.add(rest.max(0), -supply.import.0);
            exported.add((-rest).max(0), supply.export.0);
            let metered = cell.metered_mwh();
            alone.add(metered, if metered > 0 { supply.import.0 } else { supply.export.0 });
        }
        let mut lines = vec![
            shared_in.of_energy(LineKind::SharedIn, POOL)?,
            shared_out.of_energy(LineKind::SharedOut, POOL)?,
            imported.of_energy(LineKind::SupplierImport, SUPPLIER)?,
            exported.of_energy(LineKind::SupplierExport, SUPPLIER)?,
            usage.flex.pay.of_energy(LineKind::FlexDelivery, DSO)?,
            usage.flex.penalty.of_energy(LineKind::FlexPenalty, DSO)?,
        ];
        for (charge, import_prices) in &self.charges {
            let named = |line| v1::Total { name: charge.name.clone(), ..line };
            lines.extend(self.charge_lines(usage, charge, import_prices)?.map(named));
        }
        lines.retain(|line| line.amount_micro != 0 || line.energy_mwh != 0);
        let supplier_only_micro = alone.of_energy(LineKind::SupplierImport, SUPPLIER)?.amount_micro;
        Ok(v1::Totals { lines, supplier_only_micro })
    }

    fn charge_lines(
        &self,
        usage: &Usage<'_>,
        charge: &v1::Charge,
        import_prices: &[i64],
    ) -> Result<[v1::Total; 3], Refusal> {
        let payee = match charge.payee() {
            Payee::Community => COMMUNITY,
            Payee::Dso => DSO,
            Payee::Supplier => SUPPLIER,
            Payee::Tax => TAX,
        };
        let on_import = charge.import_micro != 0 || !charge.periods.is_empty();
        let (mut import, mut export, mut held) = (Exact::default(), Exact::default(), 0);
        for (cell, price) in usage.cells.iter().zip(import_prices) {
            import.add(if on_import { i64::from(cell.import_wh) * 1_000 } else { 0 }, -price);
            export.add(
                if charge.export_micro != 0 { i64::from(cell.export_wh) * 1_000 } else { 0 },
                -charge.export_micro,
            );
            held += i128::from(cell.holding.is_some());
        }
        let per_month = i128::from(charge.per_day_micro) * self.days_in_month + i128::from(charge.per_month_micro);
        let fee = rounded(-per_month * held, self.days_in_month * usage.cells.len() as i128)?;
        Ok([
            import.of_energy(LineKind::ImportTariff, payee)?,
            export.of_energy(LineKind::ExportTariff, payee)?,
            line(LineKind::Fee, payee, fee),
        ])
    }
}
