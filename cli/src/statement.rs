//! A statement from the ledger, as JSON, a sheet or a PDF.

use std::path::{Path, PathBuf};

use anyhow::Result;
use gridtally_formats::members::{Member, Members, OWN_ROW};
use gridtally_formats::sheet::{Cell, Sheet};
use gridtally_formats::statement::{self as pdf, Emphasis, Row};
use gridtally_model::{Ratio, divide_rounded};
use gridtally_proto::v1 as pb;
use serde_json::{Value, json};

use crate::describe::days;
use crate::listing::{Dialect, integer, number, text};
use crate::local::date_of;
use crate::locale::{Locale, cents, count, fixed, kwh_cell, percent, snake, whole};
use crate::output::Table;
use crate::{files, lines};

/// A statement, and the block that issued it.
pub(crate) struct Issued {
    pub statement: pb::Statement,
    pub height: u64,
}

impl Issued {
    pub(crate) fn of(event: pb::Event) -> Option<Self> {
        match event.record?.kind? {
            pb::record::Kind::Statement(statement) => Some(Self { statement, height: event.cursor?.height }),
            _ => None,
        }
    }

    /// Writes the PDF and the CSV into `dir`, and returns the PDF's path.
    pub(crate) fn write(&self, dir: &Path, letter: &Letter, dialect: Dialect) -> Result<PathBuf> {
        let name = format!("statement-{}-{}", self.statement.number, files::safe_name(&self.statement.account));
        files::replace(
            &dir.join(format!("{name}.csv")),
            &sheet(&self.statement).to_csv(dialect.decimal),
            files::PRIVATE,
        )?;
        let path = dir.join(format!("{name}.pdf"));
        files::replace(&path, &letter.lay_out(self).to_pdf(), files::PRIVATE)?;
        Ok(path)
    }
}

/// The price of a kWh, on average over a line.
pub(crate) fn mean_price(amount_micro: i64, energy_mwh: i64) -> Option<i64> {
    let price = || {
        divide_rounded(i128::from(amount_micro) * 1_000_000 * i128::from(energy_mwh.signum()), energy_mwh.abs().into())
    };
    (energy_mwh != 0).then(|| price().try_into().ok()).flatten()
}

pub(crate) fn json(statement: &pb::Statement) -> Value {
    let period = statement.period.unwrap_or_default();
    let line = |(line, number): (&pb::StatementLine, usize)| {
        json!({
            "line": number, "kind": snake(line.kind()), "name": line.name, "correction": line.correction,
            "vat_rate": Ratio(line.vat_ppb).to_f64(), "kwh": whole(line.energy_mwh), "amount": whole(line.amount_micro),
        })
    };
    let vat = |vat: &pb::VatLine| {
        json!({
            "rate": Ratio(vat.rate_ppb).to_f64(), "base": whole(vat.base_micro), "amount": whole(vat.amount_micro),
        })
    };
    json!({
        "number": statement.number, "account": statement.account, "period": period.number,
        "first_day": date_of(period.first_day), "last_day": date_of(period.end_day - 1),
        "lines": statement.lines.iter().zip(1..).map(line).collect::<Vec<_>>(),
        "vat": statement.vat.iter().map(vat).collect::<Vec<_>>(), "total": whole(statement.total_micro),
        "payments": whole(statement.payments_micro), "outstanding": whole(statement.outstanding_micro),
        "supplier_only": whole(statement.supplier_only_micro), "saved": whole(statement.saved_micro),
        "estimated_intervals": statement.estimated_intervals,
    })
}

/// `amount` holds the lines and the VAT alone, so that it sums to `total`.
fn sheet(statement: &pb::Statement) -> Sheet {
    let (period, blank) = (statement.period.unwrap_or_default(), || Cell::Number(String::new()));
    let money = |micro| Cell::Number(cents(micro));
    let row = |cells: [Cell; 7]| {
        let head = [
            integer(statement.number),
            text(&statement.account),
            text(date_of(period.first_day)),
            text(date_of(period.end_day - 1)),
        ];
        [&head[..], &cells, &[statement.total_micro, statement.saved_micro].map(money)].concat()
    };
    let rate = |ppb| Cell::Number(Ratio(ppb).to_string());
    let lines = statement.lines.iter().zip(1..).map(|(line, place)| {
        let (kind, title, correction) =
            (snake(line.kind()), lines::title(line.kind(), &line.name), if line.correction { "yes" } else { "no" });
        row([
            integer(place),
            text(kind),
            text(title),
            text(correction),
            number(line.energy_mwh),
            rate(line.vat_ppb),
            money(line.amount_micro),
        ])
    });
    let vat = statement.vat.iter().map(|vat| {
        row([
            blank(),
            text("vat"),
            text(vat_title(vat)),
            text("no"),
            blank(),
            rate(vat.rate_ppb),
            money(vat.amount_micro),
        ])
    });
    let headings =
        "statement account first_day last_day line kind description correction kwh vat_rate amount total saved";
    Sheet { headings: headings.split(' ').map(Into::into).collect(), rows: lines.chain(vat).collect() }
}

fn vat_title(vat: &pb::VatLine) -> String {
    format!("VAT at {} on {}", percent(vat.rate_ppb), cents(vat.base_micro))
}

/// The lines, the total, and how that leads to what is outstanding.
fn rows(statement: &pb::Statement) -> Vec<Row> {
    let sum = |title: &str, amount, emphasis| Row {
        title: title.into(),
        figures: [String::new(), String::new(), String::new(), cents(amount)],
        emphasis,
        ..Row::default()
    };
    let mut rows = Vec::new();
    for (place, line) in statement.lines.iter().enumerate() {
        if line.correction && (place == 0 || !statement.lines[place - 1].correction) {
            rows.push(Row {
                title: "Corrections to earlier periods".into(),
                emphasis: Emphasis::Heading,
                ..Row::default()
            });
        }
        // Cents say little about the price of a small amount, or of the difference that a correction is.
        let price = mean_price(line.amount_micro, line.energy_mwh)
            .filter(|_| !line.correction && line.amount_micro.abs() >= 500_000);
        let energy = kwh_cell(line.energy_mwh);
        let figures = [
            energy,
            price.map(|price| fixed(price, 3)).unwrap_or_default(),
            percent(line.vat_ppb),
            cents(line.amount_micro),
        ];
        rows.push(Row {
            number: (place + 1).to_string(),
            title: lines::title(line.kind(), &line.name),
            figures,
            emphasis: Emphasis::Plain,
        });
    }
    if !statement.vat.is_empty() {
        rows.push(sum("Before VAT", statement.lines.iter().map(|line| line.amount_micro).sum(), Emphasis::Sum));
        rows.extend(statement.vat.iter().map(|vat| sum(&vat_title(vat), vat.amount_micro, Emphasis::Plain)));
    }
    rows.push(sum("Total of this statement", statement.total_micro, Emphasis::Sum));
    let before = statement.outstanding_micro - statement.total_micro + statement.payments_micro;
    if (before, statement.payments_micro) != (0, 0) {
        rows.push(sum("Outstanding after the last statement", before, Emphasis::Plain));
        rows.push(sum("Payments since then", -statement.payments_micro, Emphasis::Plain));
        rows.push(sum("Outstanding now", statement.outstanding_micro, Emphasis::Sum));
    }
    rows
}

fn headings(locale: &Locale) -> [String; 4] {
    ["kWh".into(), format!("{}/kWh", locale.currency), "VAT".into(), locale.currency.clone()]
}

fn saving(statement: &pb::Statement, locale: &Locale) -> String {
    let (alone, saved) = (statement.supplier_only_micro, statement.saved_micro);
    let verdict = if saved < 0 {
        format!("you are {} worse off", locale.money(-saved))
    } else {
        format!("you saved {}", locale.money(saved))
    };
    format!(
        "With the supplier alone, the same metered energy would have come to {}. In the community it came to {}, \
         so {verdict}. Both are before tariffs, fees and VAT.",
        locale.money(alone),
        locale.money(alone - saved)
    )
}

fn estimates(statement: &pb::Statement) -> Option<String> {
    let intervals = Some(statement.estimated_intervals as usize).filter(|intervals| *intervals > 0)?;
    Some(format!(
        "Estimates stand in for {} without a measured reading. If readings come later, the next statement holds the \
         difference.",
        count(intervals, "interval")
    ))
}

/// The statement for a terminal.
pub(crate) fn plain(statement: &pb::Statement, locale: &Locale) -> String {
    let mut table = Table::new(
        [">Line".to_owned(), String::new()].into_iter().chain(headings(locale).map(|heading| format!(">{heading}"))),
    );
    for row in rows(statement) {
        table.row([row.number, row.title].into_iter().chain(row.figures));
    }
    let (period, estimates) = (days(&statement.period.unwrap_or_default()), estimates(statement).unwrap_or_default());
    format!(
        "Statement {} of {}, {period}\n\n{table}\n\n{}\n{estimates}",
        statement.number,
        statement.account,
        saving(statement, locale)
    )
}

/// What a printed statement has beside the ledger's figures.
pub(crate) struct Letter<'a> {
    pub charter: &'a pb::Charter,
    pub locale: &'a Locale,
    pub members: &'a Members,
}

impl Letter<'_> {
    fn lay_out(&self, Issued { statement, height }: &Issued) -> pdf::Statement {
        let (locale, period) = (self.locale, statement.period.unwrap_or_default());
        let (own, member) = (self.members.rows.get(OWN_ROW), self.members.rows.get(&statement.account));
        let address = |row: Option<&Member>, unnamed: &str| {
            row.map_or(vec![unnamed.into()], |row| [std::slice::from_ref(&row.name), &row.address].concat())
        };
        let mut issuer = address(own, &self.charter.name);
        issuer.extend(own.and_then(|own| Some(format!("IBAN {}", own.iban.as_ref()?))));
        let mut facts = vec![
            ("Account".into(), statement.account.clone()),
            ("Period".into(), days(&period)),
            ("Issued".into(), date_of(locale.time.day_of(period.closed_ms / 1_000)).to_string()),
        ];
        if let Some(mandate) = member.and_then(|member| member.mandate.as_ref()) {
            facts.push(("Mandate".into(), mandate.id.to_string()));
            facts.extend(own.and_then(|own| Some(("Creditor".into(), own.creditor_id.as_ref()?.to_string()))));
        }
        let check = format!(
            "“gridtally explain {0} LINE” shows the orders, prices and readings behind a line. \
             “gridtally receipt --statement {0}” saves their proofs, which “gridtally verify” checks without \
             trusting anyone. Negative amounts are in your favour.",
            statement.number
        );
        let earlier = (statement.outstanding_micro != statement.total_micro).then(|| {
            let (amount, owes) = (locale.money(statement.outstanding_micro.abs()), statement.outstanding_micro >= 0);
            let (who, top) =
                (if owes { "you owe" } else { "you are owed" }, "The amount at the top is this period's alone");
            format!("{top}. With your deposits, payments and earlier statements, {who} {amount} in all.")
        });
        let notes = [
            ("Your account", earlier),
            ("Against the supplier alone", Some(saving(statement, locale))),
            ("Estimated readings", estimates(statement)),
            ("Checking this statement", Some(check)),
        ];
        let result =
            if statement.total_micro < 0 { "For this period, you receive" } else { "For this period, you pay" };
        pdf::Statement {
            title: format!("Statement {}", statement.number),
            issuer,
            recipient: address(member, &statement.account),
            facts,
            result: (result.into(), locale.money(statement.total_micro.abs())),
            headings: headings(locale),
            rows: rows(statement),
            notes: notes.into_iter().filter_map(|(heading, text)| Some((heading.into(), text?))).collect(),
            footer: format!("Block {height} of ledger {}", hex::encode(&self.charter.ledger_id)),
        }
    }
}

/// Whether a posting's leg is behind a line of a statement. `vat` is the account's rates as of the close.
pub(crate) fn is_behind(
    statement: &pb::Statement,
    line: &pb::StatementLine,
    vat: &[pb::VatRate],
    posting: &pb::Posting,
    leg: &pb::Leg,
) -> bool {
    let period = statement.period.unwrap_or_default();
    (&leg.account, leg.kind, &leg.name) == (&statement.account, line.kind, &line.name)
        && gridtally_ledger::bills(&period, posting)
        && line.correction == (posting.day < period.first_day)
        && line.vat_ppb == gridtally_ledger::vat_rate(vat, posting.day, leg.kind())
}

/// An exact amount as a statement has it.
pub(crate) fn to_cents(micro: i64) -> i64 {
    divide_rounded(micro.into(), 10_000) as i64 * 10_000
}
