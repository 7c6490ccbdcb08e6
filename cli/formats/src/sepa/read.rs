//! Reading a bank file back, so that what is recorded is what the bank was given.

use gridtally_model::MicroMoney;

use crate::xml::{self, Element};
use crate::{Error, Text};

/// The payments in a pain.008 or pain.001 file.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Sent {
    /// The message's id, which starts with its [`Batch`](super::Batch)'s.
    pub id: String,
    /// Each payment's reference, and its amount: positive if it is collected, negative if it is paid out.
    pub payments: Vec<(String, MicroMoney)>,
}

/// Reads a file that a [`Batch`](super::Batch) wrote. It must still come to its own control sum.
pub fn read(text: &Text) -> Result<Sent, Error> {
    let foreign = || text.error("is no SEPA file of direct debits or credit transfers");
    let root = if xml::is_xml(text) { xml::parse(text)? } else { return Err(foreign()) };
    let (message, kind, amount_path, sign) = match (root.at("CstmrDrctDbtInitn"), root.at("CstmrCdtTrfInitn")) {
        (Some(debits), _) => (debits, "DrctDbtTxInf", "InstdAmt", 1),
        (_, Some(transfers)) => (transfers, "CdtTrfTxInf", "Amt/InstdAmt", -1),
        _ => return Err(foreign()),
    };
    let amount = |value: &str| value.parse().ok().filter(|amount| (MicroMoney(1)..=super::MAX_AMOUNT).contains(amount));
    let payment = |element: &Element| {
        let reference = element.need(text, "PmtId/EndToEndId", |reference| Some(reference.to_owned()))?;
        Ok((reference, MicroMoney(sign * element.need(text, amount_path, amount)?.0)))
    };
    let payments = message.descendants(kind).into_iter().map(payment).collect::<Result<Vec<_>, Error>>()?;
    let control: MicroMoney = message.need(text, "GrpHdr/CtrlSum", |sum| sum.parse().ok())?;
    if payments.iter().map(|(_, amount)| i128::from(amount.abs().0)).sum::<i128>() != i128::from(control.0) {
        return Err(text.error(format!("its payments do not come to its control sum of {control:.2}")));
    }
    Ok(Sent { id: message.need(text, "GrpHdr/MsgId", |id| Some(id.to_owned()))?, payments })
}

#[cfg(test)]
mod tests {
    use super::super::{Batch, Edition, Party, Payment};
    use super::*;

    #[test]
    fn transfers_read_back_unless_an_amount_was_changed() {
        let party = Party { name: "A & B".into(), iban: "NL91ABNA0417164300".parse().unwrap(), bic: None };
        let (created, due) = (jiff::Timestamp::UNIX_EPOCH, jiff::civil::date(2025, 11, 14));
        let batch = Batch { id: "b".into(), created, due, own: party.clone(), edition: Edition::default() };
        let payment = Payment { party, amount: MicroMoney(1_250_000), reference: "r 1".into(), text: "<t>".into() };
        let xml = batch.credit_transfers(&[payment]);
        let sent = Sent { id: "b-TRF".into(), payments: vec![("r 1".into(), MicroMoney(-1_250_000))] };
        assert_eq!(read(&Text::new("f", &xml)), Ok(sent));
        let error = read(&Text::new("f", &xml.replace("1.25</InstdAmt", "1.52</InstdAmt"))).unwrap_err();
        assert_eq!(error.message(), "its payments do not come to its control sum of 1.25");
    }
}
