//! An accrual's totals, and the lines of its dry run.

use std::collections::BTreeMap;

use lockstep_client::{
    AccountName, AccrualLine, AccrualPage, AccrualPreview, CurrencyCode, Date, Decimal, Receipt,
    Update,
};
use serde_json::{Value, json};

use super::receipt;
use super::text::counted;

pub(crate) const HEADING: [&str; 4] = ["ACCOUNT", "INTEREST", "CURRENCY", "DATE"];
const MAX_NAMED: usize = 10;

/// What the pages so far add up to.
#[derive(Default)]
pub(crate) struct AccrualTotals {
    first: Option<Receipt>,
    pages: u64,
    new_pages: u64,
    postings: u64,
    accounts: u64,
    changed: u64,
    /// What the accounts have got in each currency, unless that is beyond 128 bits.
    sums: BTreeMap<CurrencyCode, Option<Decimal>>,
    /// The latest value date of any page.
    latest_date: Option<Date>,
    /// The first accounts that were passed over, and the number of all.
    too_large: (Vec<AccountName>, u64),
}

impl AccrualTotals {
    pub(crate) fn add_receipt(&mut self, receipt: Receipt) {
        // The ledger's own accounts come first, so a receipt has them all.
        let sources = receipt.postings.iter().take_while(|it| it.account.is_counter_account());
        let postings = receipt.postings.len() as u64 + receipt.omitted_postings;
        (self.postings, self.changed) =
            (self.postings + postings, self.changed + postings - sources.clone().count() as u64);
        sources.for_each(|it| self.add_sum(&it.currency, -it.amount.units(), it.amount.places()));
        receipt.accrual.iter().for_each(|page| self.add_page(page));
        self.new_pages += u64::from(!receipt.repeated);
        self.first.get_or_insert(receipt);
    }

    pub(crate) fn add_preview(&mut self, preview: &AccrualPreview) {
        self.changed += preview.lines.len() as u64;
        preview
            .lines
            .iter()
            .for_each(|it| self.add_sum(&it.currency, it.amount.units(), it.amount.places()));
        self.add_page(&preview.page);
    }

    fn add_page(&mut self, page: &AccrualPage) {
        (self.pages, self.accounts) = (self.pages + 1, self.accounts + u64::from(page.accounts));
        self.latest_date = self.latest_date.max(Some(page.date));
        let (names, count) = &mut self.too_large;
        names.extend(page.too_large.clone().filter(|_| names.len() < MAX_NAMED));
        *count += u64::from(page.too_large.is_some());
    }

    fn add_sum(&mut self, currency: &CurrencyCode, units: i128, places: u8) {
        let sum = self.sums.entry(currency.clone()).or_insert(Decimal::try_from((0, places)).ok());
        *sum =
            sum.and_then(|sum| Decimal::try_from((sum.units().checked_add(units)?, places)).ok());
    }

    pub(crate) fn text(&self, update: &Update) -> String {
        let state = if self.new_pages == 0 { "already applied" } else { "applied" };
        let place = self.first.as_ref().map(receipt::index_and_id).unwrap_or_default();
        format!("{state}: {} ({place})\n{}", update.operation, self.counts("got a posting"))
    }

    pub(crate) fn dry_text(&self) -> String {
        format!("{}. Nothing was posted.", self.counts("would get a posting"))
    }

    /// What to say if some postings are dated after the day that was asked for.
    pub(crate) fn later_than(&self, through: Date) -> Option<String> {
        self.latest_date.filter(|&date| date > through).map(|date| {
            format!(
                "note: some accounts had been accrued further, and their postings go up to {date}"
            )
        })
    }

    /// What to say of the earlier pages when one is rejected.
    pub(crate) fn before_rejection(&self) -> Option<String> {
        let counts = || self.counts("got a posting");
        (self.pages > 0).then(|| format!("note: before the page that was rejected, {}", counts()))
    }

    fn counts(&self, verb: &str) -> String {
        let sum = |(code, sum): (_, &Option<Decimal>)| match sum {
            Some(sum) => format!("{sum} {code}"),
            None => format!("too much {code} to add up"),
        };
        let sums = Vec::from_iter(self.sums.iter().map(sum)).join(", ");
        let in_all = if sums.is_empty() { sums } else { format!(": {sums} in all") };
        format!("{} of {} {verb}{in_all}", self.changed, counted(self.accounts, "account"))
    }

    /// The first page's receipt, with the figures of the whole accrual.
    pub(crate) fn json(&self, plan: &str, through: Date) -> Value {
        let mut json = self.first.as_ref().map(receipt::json).unwrap_or_default();
        let omitted = self.postings - self.first.as_ref().map_or(0, |it| it.postings.len() as u64);
        let total = |(code, sum): (&CurrencyCode, &Option<Decimal>)| json!({ "currency": code.as_str(), "amount": sum.map(|sum| sum.to_string()) });
        let fields = [
            ("repeated", json!(self.new_pages == 0)),
            ("plan", json!(plan)),
            ("through", json!(through.to_string())),
            ("pages", json!(self.pages)),
            ("accounts", json!(self.accounts)),
            ("changed", json!(self.changed)),
            ("totals", self.sums.iter().map(total).collect()),
            ("too_large", json!(self.too_large.1)),
        ];
        let omitted = (omitted > 0).then(|| ("omitted_postings", json!(omitted)));
        fields.into_iter().chain(omitted).for_each(|(key, value)| json[key] = value);
        json
    }

    /// The error for the accounts that were passed over, if there are any.
    pub(crate) fn too_large(&self) -> Option<String> {
        let (names, count) = &self.too_large;
        let names = Vec::from_iter(names.iter().map(AccountName::as_str)).join(", ");
        let more = if *count > MAX_NAMED as u64 { ", and more" } else { "" };
        (*count > 0).then(|| {
            format!("the accrual passes over {}, whose balance or interest is beyond 128 bits: {names}{more}", counted(*count, "account"))
        })
    }
}

pub(crate) fn line_row(
    AccrualLine { account, amount, currency, .. }: &AccrualLine,
    date: Date,
) -> Vec<String> {
    vec![account.to_string(), amount.to_string(), currency.to_string(), date.to_string()]
}

pub(crate) fn line_json(line: &AccrualLine, date: Date) -> Value {
    Value::from_iter(
        ["account", "amount", "currency", "date"].into_iter().zip(line_row(line, date)),
    )
}
