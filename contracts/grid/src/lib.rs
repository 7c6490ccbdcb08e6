//! Network reduction, power flow and limits.
