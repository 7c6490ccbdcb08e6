//! Money that moved at the bank.

use gridtally_model::MicroMoney;
use gridtally_proto::v1::{self, LineKind, PaymentKind, posting::Cause};

use super::inputs::{check_label, variant};
use crate::books::{BANK, CENT, COMMUNITY, DSO, SUPPLIER, TAX, accumulate, line};
use crate::error::{Ruling, ensure, refusal};
use crate::{Execution, keys, limits};

impl Execution<'_> {
    pub(super) fn record_payment(&mut self, payment: &v1::RecordPayment) -> Ruling {
        let v1::RecordPayment { account, reference, .. } = payment;
        let is_member = ![SUPPLIER, DSO, COMMUNITY, TAX].contains(&account.as_str());
        if is_member {
            self.known_account(account)?;
        }
        let (kind, sign) = match variant("the kind", payment.kind)? {
            PaymentKind::Unspecified => return Err(refusal!(InvalidValue, "the payment has no kind").into()),
            PaymentKind::Deposit => (LineKind::Deposit, 1),
            PaymentKind::Received => (LineKind::PaymentReceived, 1),
            PaymentKind::Returned => (LineKind::PaymentReturned, -1),
            PaymentKind::PaidOut => (LineKind::PaidOut, -1),
        };
        let amount = MicroMoney(payment.amount_micro);
        ensure!(amount <= limits::MONEY, Overflow, "a payment is at most {}", limits::MONEY);
        ensure!(amount.0 > 0 && amount.0 % CENT == 0, InvalidValue, "{amount} is not a positive amount in whole cents");
        check_label("the reference", reference)?;
        ensure!(!reference.is_empty(), InvalidValue, "a payment needs a reference, so that it is never recorded twice");
        let seen = keys::PAYMENTS_SEEN.named(format!("{account}\n{}\n{reference}", payment.kind));
        ensure!(
            self.get(&seen)?.is_none(),
            Duplicate,
            "this payment of {account} with reference {reference:?} is recorded"
        );
        self.put(seen, &v1::Pointer::default());

        let today = self.calendar.day_of(self.now());
        self.post(account, today, Cause::Payment(reference.clone()), &[line(kind, BANK, sign * amount.0)])?;
        if is_member {
            let mut balance = self.balance(account)?;
            accumulate(&mut balance.payments_micro, sign * amount.0)?;
            self.put(keys::BALANCES.named(account), &balance);
        }
        Ok(())
    }
}
