//! `manager tariff`, and the file in which a tariff is written.

use std::path::PathBuf;

use anyhow::{Result, ensure};
use gridtally_formats::Text;
use gridtally_model::MicroMoney;
use gridtally_proto::v1::{self as pb, action::Kind};
use serde::{Deserialize, Serialize};
use toml::Spanned;

use crate::access::Wallet;
use crate::exit::usage;
use crate::files;
use crate::local::date_of;
use crate::locale::{count, daily, whole};
use crate::typed::amounts;
use crate::typed::times::{self, Day};

const VERSION: u32 = 1;

const FORMAT: &str = "\
The file, in which all is optional:
  sharing = \"proportional\"        # or \"static\", by each holder's share, or \"none\"
  community_price = 0.18          # of a shared kWh; otherwise midway between the supplier's two

  [[charge]]
  name = \"Network tariff\"
  payee = \"dso\"                   # or \"community\", \"supplier\", \"tax\"
  import = 0.04                   # for each kWh drawn; `export` for each kWh fed in
  per_month = 2.50                # for each connection; or `per_day`
  time_of_use = [{ when = \"mon-fri 07:00-23:00\", import = 0.07 }]

Example:
  gridtally manager tariff > tariff.toml      # then edit it
  gridtally manager tariff tariff.toml --from 2026-01-01";

#[derive(clap::Args)]
#[command(after_help = FORMAT)]
pub(super) struct Args {
    /// The new tariff. Without a file, the one in force is printed as one
    file: Option<PathBuf>,
    /// The new tariff's first day, or the day whose tariff to print
    #[arg(long, visible_alias = "on", value_name = "DAY", value_parser = times::day)]
    from: Option<Day>,
    /// The code page of a file that is not Unicode, such as windows-1250 [default: windows-1252]
    #[arg(long, value_name = "NAME", hide_short_help = true)]
    encoding: Option<String>,
}

impl Args {
    pub(super) async fn run(self, wallet: &Wallet) -> Result<()> {
        let Some(path) = self.file else {
            let (day, tariffs) = (self.from.map_or(wallet.today(), |day| wallet.day(day)), &wallet.community.tariffs);
            let first = pb::Tariff { from_day: wallet.charter.first_day, ..Default::default() };
            let tariff = tariffs.iter().rfind(|tariff| tariff.from_day <= day).unwrap_or(&first);
            let next = tariffs.iter().find(|tariff| tariff.from_day > day);
            let until = next.map(|next| format!(" until the next, on {}", date_of(next.from_day))).unwrap_or_default();
            let (file, heading) = (File::of(tariff), format!("# In force from {}{until}.", date_of(tariff.from_day)));
            let text = toml::to_string(&file)?;
            return wallet.out.show(&file, || format!("{heading}\n{text}"));
        };
        let from = self.from.ok_or_else(|| usage("say when it starts, such as --from 2026-01-01"))?;
        let text = Text::read_as(path, self.encoding.as_deref())?;
        let tariff = read(&text, wallet.day(from))?;
        text.encoding_warning().into_iter().for_each(|warning| wallet.out.warn(warning));
        let (from, charges) = (date_of(tariff.from_day), count(tariff.charges.len(), "charge"));
        let (sharing, shared) = (crate::locale::snake(tariff.sharing_key()), tariff.community_price_micro);
        let at = shared.map(|price| wallet.price_range([price])).transpose()?.map(|price| format!(", at {price}"));
        let mut done = format!("The tariff from {from} has {charges}; sharing is {sharing}{}.", at.unwrap_or_default());
        for charge in &tariff.charges {
            let prices = charge.periods.iter().map(|period| period.import_micro);
            let prices: Vec<_> =
                prices.chain([charge.import_micro, charge.export_micro]).filter(|it| *it != 0).collect();
            if !prices.is_empty() {
                done += &format!("\n  {}: {}", crate::output::one_line(&charge.name), wallet.price_range(prices)?);
            }
        }
        wallet.act(Kind::SetTariff(tariff), |_| done).await
    }
}

/// A number, or text with a unit or a decimal comma.
#[derive(Serialize, Deserialize)]
#[serde(untagged, expecting = "expected a number such as 0.04, or text such as \"4ct\"")]
enum Figure {
    Number(f64),
    Text(String),
}

type Field = Option<Spanned<Figure>>;

#[derive(Clone, Copy, Default, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Sharing {
    #[default]
    Proportional,
    Static,
    None,
}

#[derive(Clone, Copy, Default, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Payee {
    #[default]
    Community,
    Dso,
    Supplier,
    Tax,
}

#[derive(Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields, default)]
struct File {
    version: Option<u32>,
    sharing: Sharing,
    community_price: Field,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    charge: Vec<Charge>,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Charge {
    name: String,
    #[serde(default)]
    payee: Payee,
    import: Field,
    export: Field,
    per_day: Field,
    per_month: Field,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    time_of_use: Vec<TimeOfUse>,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct TimeOfUse {
    when: Spanned<String>,
    import: Spanned<Figure>,
}

impl File {
    fn of(tariff: &pb::Tariff) -> Self {
        let figure = |micro| Spanned::new(0..0, Figure::Number(whole(micro)));
        let field = |micro| (micro != 0).then(|| figure(micro));
        let period = |period: &pb::TimeOfUse| TimeOfUse {
            when: Spanned::new(0..0, daily(period.window.unwrap_or_default())),
            import: figure(period.import_micro),
        };
        let charge = |charge: &pb::Charge| Charge {
            name: charge.name.clone(),
            payee: [Payee::Community, Payee::Dso, Payee::Supplier, Payee::Tax][charge.payee() as usize],
            import: field(charge.import_micro),
            export: field(charge.export_micro),
            per_day: field(charge.per_day_micro),
            per_month: field(charge.per_month_micro),
            time_of_use: charge.periods.iter().map(period).collect(),
        };
        Self {
            version: Some(VERSION),
            sharing: [Sharing::Proportional, Sharing::Static, Sharing::None][tariff.sharing_key() as usize],
            community_price: tariff.community_price_micro.map(figure),
            charge: tariff.charges.iter().map(charge).collect(),
        }
    }
}

pub(crate) fn read(text: &Text, from_day: i32) -> Result<pb::Tariff> {
    ensure!(text.as_str().contains('='), text.error("holds no tariff; `gridtally manager tariff --help` shows one"));
    let file: File = files::parse_versioned(text, VERSION)?;
    let fault = |at: std::ops::Range<usize>, cause: String| text.error_at(text.line_of(at.start), cause);
    let figure = |figure: &Spanned<Figure>, parse: fn(&str) -> Result<i64, String>| {
        let micro = match figure.get_ref() {
            Figure::Number(number) => {
                MicroMoney::from_f64(*number).map(i64::from).map_err(|cause| format!("{number} {cause}"))
            }
            Figure::Text(text) => parse(text),
        };
        micro.map_err(|cause| fault(figure.span(), cause))
    };
    let price = |it: &Spanned<Figure>| figure(it, |text| amounts::price(text).map(i64::from));
    let money = |it: &Spanned<Figure>| figure(it, |text| amounts::money(text).map(i64::from));
    let period = |period: &TimeOfUse| {
        let window = times::daily_window(period.when.get_ref()).map_err(|cause| fault(period.when.span(), cause))?;
        Ok(pb::TimeOfUse { window: Some(window), import_micro: price(&period.import)? })
    };
    let charge = |charge: &Charge| {
        Ok(pb::Charge {
            name: charge.name.clone(),
            payee: charge.payee as i32,
            import_micro: charge.import.as_ref().map_or(Ok(0), price)?,
            export_micro: charge.export.as_ref().map_or(Ok(0), price)?,
            periods: charge.time_of_use.iter().map(period).collect::<Result<_>>()?,
            per_day_micro: charge.per_day.as_ref().map_or(Ok(0), money)?,
            per_month_micro: charge.per_month.as_ref().map_or(Ok(0), money)?,
        })
    };
    Ok(pb::Tariff {
        from_day,
        charges: file.charge.iter().map(charge).collect::<Result<_>>()?,
        sharing_key: file.sharing as i32,
        community_price_micro: file.community_price.as_ref().map(price).transpose()?,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_example_in_the_help_reads_and_prints_back() {
        let example = FORMAT.split_once('\n').unwrap().1.split("Example").next().unwrap();
        let tariff = read(&Text::new("help", &example.replace("= \"proportional", "= \"static")), 9).unwrap();
        assert_eq!((tariff.sharing_key(), tariff.community_price_micro), (pb::SharingKey::Static, Some(180_000)));
        let charge = &tariff.charges[0];
        assert_eq!((charge.payee(), charge.import_micro, charge.per_month_micro), (pb::Payee::Dso, 40_000, 2_500_000));
        assert_eq!(
            charge.periods[0].window,
            Some(pb::DailyWindow { from_minute: 420, to_minute: 1_380, weekdays: 31 })
        );
        let printed = toml::to_string(&File::of(&tariff)).unwrap();
        assert_eq!(read(&Text::new("printed", &printed), 9).unwrap(), tariff);
    }

    #[test]
    fn a_fault_is_named_with_its_line() {
        let error = |text| read(&Text::new("t.toml", text), 0).unwrap_err().to_string();
        assert!(error("[[charge]]\nname = 'Levy'\nimport = '4kWh'").starts_with("t.toml:3: expected a price"));
        assert!(error("[[charge]]\nname = 'Levy'\nimprot = 1").starts_with("t.toml:3: unknown field `improt`"));
        assert!(error("community_price = nan").starts_with("t.toml:1: NaN is not a finite number"));
    }
}
