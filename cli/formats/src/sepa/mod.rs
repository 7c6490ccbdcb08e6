//! SEPA bank files: direct debits as pain.008, and credit transfers as pain.001.

mod ids;
mod read;

use std::fmt::{Display, Write};

use gridtally_model::MicroMoney;
use jiff::Timestamp;
use jiff::civil::Date;

pub use self::ids::{Bic, CreditorId, Iban, MandateId};
pub use self::read::{Sent, read};

/// The most that one SEPA payment carries.
pub const MAX_AMOUNT: MicroMoney = MicroMoney(999_999_999_990_000);

/// Which release of ISO 20022 a bank takes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Edition {
    /// pain.008.001.02 and pain.001.001.03.
    Of2009,
    /// pain.008.001.08 and pain.001.001.09.
    #[default]
    Of2019,
}

/// The holder of a bank account.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Party {
    /// In any script; the file gets it in plain Latin letters.
    pub name: String,
    /// The account.
    pub iban: Iban,
    /// Its bank. Within the EEA it may be left out.
    pub bic: Option<Bic>,
}

/// A member's leave to collect.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Mandate {
    /// Its reference.
    pub id: MandateId,
    /// When it was signed.
    pub signed: Date,
}

/// Money from or to one member.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Payment {
    /// The member.
    pub party: Party,
    /// In euros: whole cents, from one up to [`MAX_AMOUNT`].
    pub amount: MicroMoney,
    /// Comes back on the bank's statement, and with any return.
    pub reference: String,
    /// What the member reads.
    pub text: String,
}

/// What the payments of one file share.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Batch {
    /// Banks refuse a second file with the same id.
    pub id: String,
    /// When the file was made.
    pub created: Timestamp,
    /// When the money should move.
    pub due: Date,
    /// The community.
    pub own: Party,
    /// Which schemas.
    pub edition: Edition,
}

/// The characters that every SEPA bank must take.
fn is_allowed(c: char) -> bool {
    c.is_ascii_alphanumeric() || "/-?:().,'+ ".contains(c)
}

/// Text within SEPA's characters, none of which XML needs to escape in an element.
fn plain(text: impl Display, max_chars: usize) -> String {
    let latin = deunicode::deunicode(&text.to_string()).replace('&', "+").replace(|c| !is_allowed(c), " ");
    let words = latin.split_whitespace().collect::<Vec<_>>().join(" ");
    if words.is_empty() { "NOTPROVIDED".into() } else { words[..words.len().min(max_chars)].trim_end().into() }
}

/// Indented XML. A path such as `DbtrAcct/Id/IBAN` opens each of its elements in turn.
#[derive(Default)]
struct Xml {
    text: String,
    depth: usize,
}

impl Xml {
    fn line(&mut self, line: impl Display) {
        let _ = writeln!(self.text, "{:indent$}{line}", "", indent = 2 * self.depth);
    }

    fn within(&mut self, tag: &str, fill: impl FnOnce(&mut Self)) {
        self.line(format_args!("<{tag}>"));
        self.depth += 1;
        fill(self);
        self.depth -= 1;
        self.line(format_args!("</{}>", tag.split(' ').next().unwrap_or(tag)));
    }

    fn put(&mut self, path: &str, value: impl Display) {
        match path.split_once('/') {
            Some((outer, rest)) => self.within(outer, |xml| xml.put(rest, value)),
            None => self.line(format_args!("<{path}>{value}</{}>", path.split(' ').next().unwrap_or(path))),
        }
    }
}

impl Batch {
    /// A pain.008 file of recurring core direct debits. There must be at least one.
    pub fn direct_debits(&self, creditor: &CreditorId, debits: &[(Payment, Mandate)]) -> String {
        let amounts: Vec<_> = debits.iter().map(|(payment, _)| payment.amount).collect();
        self.document(["008.001.02", "008.001.08"], "CstmrDrctDbtInitn", "DD", &amounts, |xml| {
            xml.within("PmtTpInf", |xml| {
                xml.put("SvcLvl/Cd", "SEPA");
                xml.put("LclInstrm/Cd", "CORE");
                xml.put("SeqTp", "RCUR");
            });
            xml.put("ReqdColltnDt", self.due);
            self.own_side(xml, "Cdtr");
            xml.within("CdtrSchmeId", |xml| {
                xml.within("Id", |xml| {
                    xml.within("PrvtId", |xml| {
                        xml.within("Othr", |xml| {
                            xml.put("Id", creditor);
                            xml.put("SchmeNm/Prtry", "SEPA");
                        });
                    });
                });
            });
            for (payment, mandate) in debits {
                xml.within("DrctDbtTxInf", |xml| {
                    xml.put("PmtId/EndToEndId", plain(&payment.reference, 35));
                    xml.put("InstdAmt Ccy=\"EUR\"", format_args!("{:.2}", payment.amount));
                    xml.within("DrctDbtTx", |xml| {
                        xml.within("MndtRltdInf", |xml| {
                            xml.put("MndtId", &mandate.id);
                            xml.put("DtOfSgntr", mandate.signed);
                        });
                    });
                    self.bank(xml, "Dbtr", &payment.party);
                    holder(xml, "Dbtr", &payment.party);
                    xml.put("RmtInf/Ustrd", plain(&payment.text, 140));
                });
            }
        })
    }

    /// A pain.001 file of credit transfers. There must be at least one.
    pub fn credit_transfers(&self, transfers: &[Payment]) -> String {
        let amounts: Vec<_> = transfers.iter().map(|payment| payment.amount).collect();
        self.document(["001.001.03", "001.001.09"], "CstmrCdtTrfInitn", "TRF", &amounts, |xml| {
            xml.put("PmtTpInf/SvcLvl/Cd", "SEPA");
            xml.put(self.pick(["ReqdExctnDt", "ReqdExctnDt/Dt"]), self.due);
            self.own_side(xml, "Dbtr");
            for payment in transfers {
                xml.within("CdtTrfTxInf", |xml| {
                    xml.put("PmtId/EndToEndId", plain(&payment.reference, 35));
                    xml.put("Amt/InstdAmt Ccy=\"EUR\"", format_args!("{:.2}", payment.amount));
                    if payment.party.bic.is_some() {
                        self.bank(xml, "Cdtr", &payment.party);
                    }
                    holder(xml, "Cdtr", &payment.party);
                    xml.put("RmtInf/Ustrd", plain(&payment.text, 140));
                });
            }
        })
    }

    fn pick<'a>(&self, [of_2009, of_2019]: [&'a str; 2]) -> &'a str {
        if self.edition == Edition::Of2009 { of_2009 } else { of_2019 }
    }

    fn document(
        &self,
        schemas: [&str; 2],
        root: &str,
        method: &str,
        amounts: &[MicroMoney],
        fill: impl FnOnce(&mut Xml),
    ) -> String {
        let id = format!("{}-{method}", plain(&self.id, 31));
        let totals = |xml: &mut Xml| {
            xml.put("NbOfTxs", amounts.len());
            xml.put("CtrlSum", format_args!("{:.2}", amounts.iter().copied().sum::<MicroMoney>()));
        };
        let mut xml = Xml::default();
        xml.line(r#"<?xml version="1.0" encoding="UTF-8"?>"#);
        xml.within(&format!("Document xmlns=\"urn:iso:std:iso:20022:tech:xsd:pain.{}\"", self.pick(schemas)), |xml| {
            xml.within(root, |xml| {
                xml.within("GrpHdr", |xml| {
                    xml.put("MsgId", &id);
                    xml.put("CreDtTm", format_args!("{:.0}", self.created));
                    totals(xml);
                    xml.put("InitgPty/Nm", plain(&self.own.name, 70));
                });
                xml.within("PmtInf", |xml| {
                    xml.put("PmtInfId", &id);
                    xml.put("PmtMtd", method);
                    totals(xml);
                    fill(xml);
                });
            });
        });
        xml.text
    }

    fn own_side(&self, xml: &mut Xml, side: &str) {
        holder(xml, side, &self.own);
        self.bank(xml, side, &self.own);
        xml.put("ChrgBr", "SLEV");
    }

    fn bank(&self, xml: &mut Xml, side: &str, party: &Party) {
        match &party.bic {
            Some(bic) => xml.put(&format!("{side}Agt/FinInstnId/{}", self.pick(["BIC", "BICFI"])), bic),
            None => xml.put(&format!("{side}Agt/FinInstnId/Othr/Id"), "NOTPROVIDED"),
        }
    }
}

fn holder(xml: &mut Xml, side: &str, party: &Party) {
    xml.put(&format!("{side}/Nm"), plain(&party.name, 70));
    xml.put(&format!("{side}Acct/Id/IBAN"), &party.iban);
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_become_plain_and_cannot_add_markup() {
        assert_eq!(plain("Café Łąka & Mølle", 70), "Cafe Laka + Molle");
        assert_eq!(plain("</Nm><Nm>\"x\"\n", 70), "/Nm Nm x");
        assert_eq!((plain("é".repeat(80), 70).len(), plain("<>", 70)), (70, "NOTPROVIDED".into()));
    }
}
