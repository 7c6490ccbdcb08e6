//! The report as one HTML page that fetches nothing and runs no script.

use maud::{DOCTYPE, Markup, PreEscaped, html};

use super::{Report, Table};

/// Longer tables are left to their CSV files.
const MOST_ROWS: usize = 400;

pub(super) fn render(report: &Report) -> String {
    let page = html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'";
                title { (report.title) " · gridtally" }
                style { (PreEscaped(include_str!("style.css"))) }
            }
            body { main {
                header {
                    p.command { "gridtally study " (report.study) }
                    h1 { (report.title) }
                    p.case { (report.case_title) }
                }
                ul.findings { @for finding in &report.findings { li { (finding) } } }
                @for table in &report.tables {
                    h2 { (table.title()) " " (download(table)) }
                    (grid(table))
                }
                div.plots { @for plot in &report.plots { (plot.render()) } }
                @for table in &report.details {
                    @if table.rows().nth(MOST_ROWS).is_none() {
                        details { summary { (table.title()) " " (download(table)) } (grid(table)) }
                    } @else {
                        p.long { (table.title()) " " (download(table)) }
                    }
                }
                h2 { "Method" }
                ul.method { @for step in &report.method { li { (step) } } }
            } }
        }
    };
    page.into_string()
}

fn download(table: &Table) -> Markup {
    html! { a.csv href={ (table.name) ".csv" } { (table.name) ".csv" } }
}

fn grid(table: &Table) -> Markup {
    html! {
        div.scroll tabindex="0" role="region" aria-label=(table.title()) {
            table {
                thead { tr { @for (heading, figure) in table.headings() { th.figure[figure] scope="col" { (heading) } } } }
                tbody {
                    @for row in table.rows() {
                        tr { @for (cell, (_, figure)) in row.iter().zip(table.headings()) { td.figure[figure] { (cell) } } }
                    }
                }
            }
        }
    }
}
