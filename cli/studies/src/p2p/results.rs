//! The P2P study's report.

use gridtally_model::Case;

use super::{Entry, FORMS, Options, demand_kw, traded};
use crate::measure::{mean, range, voltage_range};
use crate::report::{Cell, Curve, Plot, number};
use crate::{Report, Table};

/// What one form at one share comes to. Prices are per MWh, as in the paper.
struct Figures {
    share: f64,
    form: usize,
    peers_percent: f64,
    mean_current_a: Option<f64>,
    mean_loading_percent: Option<f64>,
    most_loading_percent: Option<f64>,
    voltage_pu: (Option<f64>, Option<f64>),
    prices: (Option<f64>, Option<f64>),
    mean_price: Option<f64>,
    mean_charge: Option<f64>,
    /// Under equations 1, 2 and 3.
    income: [f64; 3],
    violations: usize,
}

impl Figures {
    fn new(Entry { share, form, run, states, peers_kw, charges }: &Entry, options: &Options) -> Self {
        let intervals = || 0..run.case.intervals as usize;
        let tariff = |t: usize| {
            let import = || run.case.supply.as_ref().map(|supply| supply.import_price.at(t));
            options.tariff.or_else(import).unwrap_or_default().to_f64() * run.hours()
        };
        let all_demand: f64 = intervals().map(|t| tariff(t) * demand_kw(run, t)).sum();
        let lost_to_peers: f64 = intervals().map(|t| tariff(t) * peers_kw[t]).sum();
        let (peers, demand) = (peers_kw.iter().sum::<f64>(), intervals().map(|t| demand_kw(run, t)).sum::<f64>());
        let prices = || intervals().flat_map(|t| traded(run, t)).map(|(_, price)| 1e3 * price);
        let most_loading = range(states.iter().filter_map(|state| state.most_loading));
        Self {
            share: share.to_f64(),
            form: *form,
            peers_percent: 100.0 * peers / demand,
            mean_current_a: mean(states.iter().filter_map(|state| state.mean_current_a)),
            mean_loading_percent: mean(states.iter().filter_map(|state| state.mean_loading)).map(|it| 100.0 * it),
            most_loading_percent: most_loading.map(|(_, most)| 100.0 * most),
            voltage_pu: voltage_range(states),
            prices: range(prices()).unzip(),
            mean_price: mean(prices()),
            mean_charge: (peers > 1e-3).then(|| 1e3 * charges / (2.0 * peers * run.hours())),
            income: [all_demand, all_demand - lost_to_peers + charges, *charges],
            violations: run.outcome.violations.len(),
        }
    }

    fn label(&self) -> [Cell; 2] {
        [self.share.into(), FORMS[self.form].into()]
    }
}

pub(super) fn report(case: &Case, options: &Options, entries: &[Entry]) -> Report {
    let figures: Vec<_> = entries.iter().map(|entry| Figures::new(entry, options)).collect();
    Report {
        study: "p2p",
        title: "Peer-to-peer trade, by the system or by the peers",
        case_title: case.title.clone(),
        findings: findings(&figures),
        tables: vec![network(&figures), money(&figures)],
        details: Vec::new(),
        plots: plots(&figures),
        method: method(options),
    }
}

fn findings(figures: &[Figures]) -> Vec<String> {
    let last = figures.iter().skip(figures.len().saturating_sub(FORMS.len())).map(|it| {
        let charge = it.mean_charge.map(|charge| format!(", at a mean charge of {} per MWh", number(charge, 2)));
        format!(
            "At Γ = {}, {} trade serves {}% of demand{}. The utility's income is {}, against {} without peers.",
            it.share,
            FORMS[it.form],
            number(it.peers_percent, 1),
            charge.unwrap_or_default(),
            number(it.income[1], 2),
            number(it.income[0], 2),
        )
    });
    let limits = match figures.iter().filter(|it| it.violations > 0).count() {
        0 => "Both forms stay within every limit at every share.".to_owned(),
        broken => format!("Limits break in {broken} of the {} runs.", figures.len()),
    };
    last.chain([limits]).collect()
}

fn labelled(name: &'static str, title: &'static str) -> Table {
    Table::new(name, title).figure("share", "Γ", 2).text("form", "Form")
}

fn network(figures: &[Figures]) -> Table {
    let mut table = labelled("network", "The network")
        .figure("peers_percent", "From peers (%)", 1)
        .figure("mean_current_a", "Mean current (A)", 2)
        .figure("mean_loading_percent", "Mean loading (%)", 1)
        .figure("max_loading_percent", "Most loading (%)", 1)
        .figure("min_voltage_pu", "Lowest (pu)", 4)
        .figure("max_voltage_pu", "Highest (pu)", 4)
        .figure("violations", "Violations", 0);
    for it in figures {
        let lines = [Some(it.peers_percent), it.mean_current_a, it.mean_loading_percent, it.most_loading_percent];
        let cells = lines.into_iter().chain([it.voltage_pu.0, it.voltage_pu.1]).map(Cell::from);
        table.push(it.label().into_iter().chain(cells).chain([it.violations.into()]));
    }
    table
}

fn money(figures: &[Figures]) -> Table {
    let mut table = labelled("money", "Prices and charges per MWh, and the utility's income")
        .figure("min_price_per_mwh", "Lowest price", 2)
        .figure("mean_price_per_mwh", "Mean price", 2)
        .figure("max_price_per_mwh", "Highest price", 2)
        .figure("mean_charge_per_mwh", "Mean charge", 2)
        .figure("income_tariff_only", "Tariff only (1)", 2)
        .figure("income_mixed", "Mixed (2)", 2)
        .figure("income_charges_only", "Charges only (3)", 2);
    for it in figures {
        let prices = [it.prices.0, it.mean_price, it.prices.1, it.mean_charge].map(Cell::from);
        table.push(it.label().into_iter().chain(prices).chain(it.income.map(Cell::from)));
    }
    table
}

fn plots(figures: &[Figures]) -> Vec<Plot> {
    const SHARE: &str = "Share of demand open to peers, Γ";
    let curve = |name: &str, form: usize, value: &dyn Fn(&Figures) -> Option<f64>| {
        let points = figures.iter().filter(|it| it.form == form).filter_map(|it| Some((it.share, value(it)?)));
        let curve = Curve::new(name, 2 - form, points);
        if form == 1 { curve.dashed() } else { curve }
    };
    let both = |value: &dyn Fn(&Figures) -> Option<f64>| vec![curve(FORMS[0], 0, value), curve(FORMS[1], 1, value)];
    let loading = match figures.iter().any(|it| it.most_loading_percent.is_some()) {
        true => Plot::lines("The most loaded line", SHARE, "Loading (%)", both(&|it| it.most_loading_percent)),
        false => Plot::lines("Mean line current", SHARE, "Current (A)", both(&|it| it.mean_current_a)),
    };
    let mut income = both(&|it| Some(it.income[1]));
    income.push(Curve::limit("without peers", figures.iter().map(|it| (it.share, it.income[0]))));
    let mut plots = vec![
        Plot::lines("Demand served by peers", SHARE, "Share of demand (%)", both(&|it| Some(it.peers_percent))),
        Plot::lines("The utility's income", SHARE, "Income (currency)", income),
        Plot::lines("Mean locational price", SHARE, "Price (currency per MWh)", both(&|it| it.mean_price)),
        Plot::lines("Mean network charge", SHARE, "Charge (currency per MWh)", both(&|it| it.mean_charge)),
    ];
    if figures.iter().any(|it| it.voltage_pu.0.is_some()) {
        plots.extend([loading, Plot::lines("Lowest voltage", SHARE, "Voltage (pu)", both(&|it| it.voltage_pu.0))]);
    }
    plots
}

fn method(options: &Options) -> Vec<String> {
    let tariff = options.tariff.map_or("the supplier's import price".to_owned(), |tariff| format!("{tariff} per kWh"));
    vec![
        "The sweep and the numbered equations are those of Kim and Dvorkin (2020). Demand is fixed where the nodal \
         auction would serve it. Batteries, direct trades and Flex are left out."
            .to_owned(),
        "Peers serve at most Γ of demand, and less where the supplier is cheaper or the network is full. Producers \
         sell beyond that only where a limit needs their power."
            .to_owned(),
        "System-centric is the nodal design with production held to that share. Peer-centric is the peer design, with \
         1 − Γ of each consumer's demand kept with the supplier and an export price below every producer's ask."
            .to_owned(),
        "The mean charge is what each side of a trade between peers pays: half the difference of their prices, weighted \
         by energy. Loading is known only for lines that have a limit."
            .to_owned(),
        format!(
            "Income (1) is the tariff on all demand. Income (2) is the tariff on what peers do not serve, plus the \
             network charges. Income (3) is the charges alone. The tariff is {tariff}."
        ),
    ]
}
