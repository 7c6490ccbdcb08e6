//! Readers and writers of case, network, price, meter and bank files.
