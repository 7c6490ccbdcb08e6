//! The treasurer's own list of members: names, addresses, IBANs and mandates. None of it reaches the ledger.
//!
//! ```text
//! account,name,address,iban,bic,mandate,mandate_date,creditor_id
//! community,Example Energy,"Mill Lane 1, Exampleton",NL91ABNA0417164300,,,,DE98ZZZ09999999999
//! home-1,First Household,,DE89370400440532013000,,M-001,2025-03-14,
//! ```

use std::collections::BTreeMap;
use std::str::FromStr;

use crate::sepa::{Bic, CreditorId, Iban, Mandate, Party};
use crate::table::{Row, Table, is_blank, key, listed};
use crate::{DateOrder, Error, Text};

/// The `account` of the row that describes the community itself.
pub const OWN_ROW: &str = "community";
const MAX_CELL_CHARS: usize = 300;

/// The names under which each column is known, in lower case and without punctuation.
const ACCOUNT: &[&str] = &["account", "accountid", "member", "memberid", "id"];
const NAME: &[&str] = &["name", "accountholder", "naam", "nom"];
const ADDRESS: &[&str] = &["address", "adres", "adresse"];
const IBAN: &[&str] = &["iban"];
const BIC: &[&str] = &["bic", "swift"];
const MANDATE: &[&str] = &["mandate", "mandateid", "mandatereference", "mandaat", "mandat", "mandatsreferenz"];
const SIGNED: &[&str] = &["mandatedate", "mandatesigned", "signed", "mandaatdatum", "mandatsdatum"];
const CREDITOR: &[&str] = &["creditorid", "creditor", "incassantid", "glaubigerid"];
const COLUMNS: [&[&str]; 8] = [ACCOUNT, NAME, ADDRESS, IBAN, BIC, MANDATE, SIGNED, CREDITOR];

/// One row.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Member {
    /// As it is written, accents and all.
    pub name: String,
    /// Its lines.
    pub address: Vec<String>,
    /// Its bank account.
    pub iban: Option<Iban>,
    /// Its bank.
    pub bic: Option<Bic>,
    /// Its leave to collect.
    pub mandate: Option<Mandate>,
    /// On the community's own row: the identifier under which it collects.
    pub creditor_id: Option<CreditorId>,
}

impl Member {
    /// The member as a bank knows it, if it has an IBAN.
    pub fn party(&self) -> Option<Party> {
        Some(Party { name: self.name.clone(), iban: self.iban.clone()?, bic: self.bic.clone() })
    }
}

/// A whole list.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Members {
    /// By account on the ledger, and under [`OWN_ROW`].
    pub rows: BTreeMap<String, Member>,
    /// What was left out.
    pub warnings: Vec<String>,
}

/// Reads a list as any spreadsheet saves it. Only `account` and `name` are needed, and other columns are passed over.
pub fn read(text: &Text, date_order: Option<DateOrder>) -> Result<Members, Error> {
    let has = |row: &Row, names: &[&str]| row.cells().any(|cell| names.contains(&key(cell).as_str()));
    let table = Table::with_header(text, |row| has(row, ACCOUNT) && has(row, NAME))?;
    let table = table.ok_or_else(|| text.error("has no header row with the columns `account` and `name`"))?;
    let mut warnings = table.warnings.clone();
    let columns = COLUMNS.map(|names| table.find(names));
    let unused: Vec<_> =
        (0..table.names.len()).filter(|at| !columns.contains(&Some(*at))).map(|at| &table.names[at]).collect();
    if let Some(twice) =
        unused.iter().find(|name| columns.iter().flatten().any(|&at| key(&table.names[at]) == key(name)))
    {
        return Err(text.error(format!("has two columns called `{twice}`")));
    }
    if !unused.is_empty() {
        warnings.push(text.error(format!("these columns are not used: {}", listed(unused))).to_string());
    }

    let [account, name, address, iban, bic, mandate, signed, creditor] = columns;
    let dates = signed.map_or(Ok(vec![None; table.rows.len()]), |column| table.dates(column, date_order))?;
    let mut rows = BTreeMap::new();
    for (row, signed) in table.rows.iter().zip(dates) {
        let cell = |column: Option<usize>| column.map_or("", |column| row.cell(column));
        let fault = |cause: &str| Err(text.error_at(row.line, cause));
        if cell(account).is_empty() || cell(name).is_empty() {
            return fault("a row needs both an account and a name");
        }
        if columns.iter().any(|column| cell(*column).chars().count() > MAX_CELL_CHARS) {
            return fault(&format!("a cell has over {MAX_CELL_CHARS} characters"));
        }
        let mandate = match (parsed(&table, row, mandate)?, signed) {
            (Some(id), Some(signed)) => Some(Mandate { id, signed }),
            (None, None) => None,
            _ => {
                return fault(
                    "a mandate needs both its reference, under `mandate`, and its date, under `mandate_date`",
                );
            }
        };
        let member = Member {
            name: spaced(cell(name)),
            address: cell(address).split([',', '\n']).map(spaced).filter(|line| !is_blank(line)).collect(),
            iban: parsed(&table, row, iban)?,
            bic: parsed(&table, row, bic)?,
            mandate,
            creditor_id: parsed(&table, row, creditor)?,
        };
        if rows.insert(cell(account).to_owned(), member).is_some() {
            return fault(&format!("the account `{}` is listed twice", cell(account)));
        }
    }
    Ok(Members { rows, warnings })
}

fn spaced(text: &str) -> String {
    text.split_whitespace().collect::<Vec<_>>().join(" ")
}

fn parsed<T: FromStr<Err = String>>(table: &Table<'_>, row: &Row, column: Option<usize>) -> Result<Option<T>, Error> {
    let filled = column.filter(|column| !is_blank(row.cell(*column)));
    filled.map(|column| row.cell(column).parse().map_err(|cause| table.error(row, column, cause))).transpose()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn members(content: &str) -> Result<Members, String> {
        read(&Text::new("m.csv", content), None).map_err(|error| error.to_string())
    }

    #[test]
    fn a_list_as_a_spreadsheet_saves_it() {
        let list = members(
            "Members 2025;;;;;\n\nAccount;Name;IBAN;Mandate ID;Mandate date;Phone\n\
             home-1;Café  Test;nl91 abna 0417 1643 00;M-1;03/04/2024;1\nhome-2;Other;-;M-2;25/04/2024;\nhome-3;Third;;;;\n",
        );
        let Members { rows, warnings } = list.unwrap();
        let first = &rows["home-1"];
        assert_eq!(
            (first.name.as_str(), first.party().unwrap().iban.to_string()),
            ("Café Test", "NL91ABNA0417164300".into())
        );
        assert_eq!(first.mandate.as_ref().unwrap().signed.to_string(), "2024-04-03");
        assert_eq!((rows["home-2"].party(), &rows["home-3"].mandate), (None, &None));
        assert_eq!(warnings, ["m.csv: these columns are not used: `Phone`"]);
    }

    #[test]
    fn each_fault_is_named_with_its_line() {
        let error = |row: &str| members(&format!("account,name,iban,mandate,mandate_date\na,A,,,\n{row}")).unwrap_err();
        assert!(
            error("b,B,NL91ABNA0417164301,,")
                .starts_with("m.csv:3: `NL91ABNA0417164301` in `iban` fails its check digits")
        );
        assert!(error("b,B,,M,03/04/2024").contains("give --date-order"));
        assert!(error("b,B,,M,").starts_with("m.csv:3: a mandate needs both"));
        assert_eq!(error("a,Again,,,"), "m.csv:3: the account `a` is listed twice");
    }
}
