//! The sizes of a case's prices and powers, against which tolerances and caps are set.

use gridtally_model::{Case, OrderKind, Price, Series};

/// What is large and what is small in a case.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Scales {
    /// An ordinary price: the lower quartile of those that are not zero.
    pub(crate) price: f64,
    /// The size of the most extreme price at which anyone would trade.
    pub(crate) top_price: f64,
    /// The median size of an order, in kW.
    pub(crate) power_kw: f64,
}

impl Scales {
    pub(crate) fn of(case: &Case) -> Self {
        let greatest =
            |series: &Series<Price>| series.values().iter().map(|it| it.abs()).max().unwrap_or_default().to_f64();
        let mut prices = Vec::new();
        let (mut sizes, mut top_price) = (Vec::new(), 0f64);
        for order in &case.orders {
            let size_kw = (0..case.intervals as usize).map(|t| order.most_power(t)).max().unwrap_or_default().to_f64();
            sizes.push(size_kw);
            prices.push(match &order.kind {
                OrderKind::Fixed(_) => 0.0,
                OrderKind::Buy(bid) | OrderKind::Sell(bid) => {
                    top_price = top_price.max(greatest(&bid.price) + bid.slope.to_f64() * size_kw);
                    greatest(&bid.price)
                }
                OrderKind::Ev(ev) => greatest(&ev.price),
                OrderKind::Battery(battery) => battery.wear_price.to_f64(),
                OrderKind::Direct(trade) => 2.0 * trade.max_charge.to_f64(),
            });
        }
        let supplier =
            case.supply.as_ref().map_or(0.0, |it| greatest(&it.import_price).max(greatest(&it.export_price)));
        prices.push(supplier);
        let top_price = prices.iter().copied().fold(top_price, f64::max);
        let top_price = if top_price > 0.0 { top_price.clamp(1e-3, 1e7) } else { 1.0 };
        let quartile = quantile(prices, 4).unwrap_or(top_price);
        let price = if supplier > 0.0 { quartile.min(supplier) } else { quartile };
        Self {
            price: price.max(1e-3).max(1e-5 * top_price),
            top_price,
            power_kw: quantile(sizes, 2).unwrap_or(1.0).max(0.1),
        }
    }
}

/// The value that one in `parts` of the positive values lie below.
fn quantile(mut values: Vec<f64>, parts: usize) -> Option<f64> {
    values.retain(|&value| value > 0.0);
    values.sort_by(f64::total_cmp);
    values.get(values.len().saturating_sub(1) / parts).copied()
}
