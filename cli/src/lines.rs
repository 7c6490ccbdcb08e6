//! What the lines of balances and statements are called.

use gridtally_proto::v1::LineKind;

/// `name` is that of the tariff's charge, if the line is one.
pub(crate) fn title(kind: LineKind, name: &str) -> String {
    let title = match kind {
        LineKind::ImportTariff => name,
        LineKind::Fee => return format!("{name}, fixed fee"),
        LineKind::ExportTariff => return format!("{name}, on feed-in"),
        LineKind::EnergyBought => "Energy bought in the market",
        LineKind::EnergySold => "Energy sold in the market",
        LineKind::NetworkCharge => "Network charges on trades",
        LineKind::SharedIn => "Shared energy received",
        LineKind::SharedOut => "Shared energy given",
        LineKind::SupplierImport => "Energy from the supplier",
        LineKind::SupplierExport => "Energy to the supplier",
        LineKind::FlexStandby => "Flex, standing by",
        LineKind::FlexDelivery => "Flex delivered",
        LineKind::FlexPenalty => "Flex not delivered",
        LineKind::Losses => "Network losses",
        LineKind::Vat => "VAT",
        LineKind::Rounding => "Rounding",
        LineKind::Deposit => "Deposit",
        LineKind::PaymentReceived => "Payment received",
        LineKind::PaymentReturned => "Payment returned by the bank",
        LineKind::PaidOut => "Paid out",
        LineKind::Unspecified => "Other",
    };
    title.into()
}
