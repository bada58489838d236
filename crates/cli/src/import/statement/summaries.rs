//! Recognising the lines of a statement that give a balance or a total, and are no transactions.

use super::super::records::Record;
use super::guess::plain;

const OPENING: &str = "opening balance,beginning balance,starting balance,start balance,previous balance,\
    balance brought forward,brought forward,balance forward,balance b/f,balance b/fwd,b/f,anfangssaldo,alter saldo,alter kontostand,\
    solde initial,solde précédent,ancien solde,saldo inicial,saldo anterior,saldo iniziale,beginsaldo";
const CLOSING: &str = "closing balance,ending balance,end balance,final balance,endsaldo,neuer saldo,\
    neuer kontostand,solde final,nouveau solde,saldo final,saldo finale,eindsaldo";
const OTHER_BALANCES: &str = "balance carried forward,carried forward,balance c/f,balance c/fwd,c/f,available balance,\
    current balance,daily balance,kontostand,tagessaldo,saldo do dia,saldo del día";
/// These are balances if a date follows, as in `Solde au 31/03/2026`.
const BEFORE_A_DATE: [&str; 3] = ["balance", "saldo", "solde"];
/// A shop may have one of these words in its name, so they count only in a line that has no date.
const WORDS: &str = "total totals subtotal sum summe gesamt totaal totale balance saldo solde count transactions limit";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Summary {
    Opening,
    Closing,
    OtherBalance,
    /// `New balance` is a closing balance if the file has an opening one, and otherwise a shop.
    NewBalance,
    /// A cell is no more than a word such as `Total`.
    Word,
    /// A cell has such a word among others.
    Mention,
}

impl Summary {
    pub(super) fn of(record: &Record) -> Option<Self> {
        let texts = Vec::from_iter(record.cells.iter().map(|cell| plain(cell)));
        let texts = || texts.iter().map(|text| text.trim_matches(|c: char| !c.is_alphanumeric()));
        // A date may follow the phrase, as in `Closing balance as of 31 March`.
        let is_phrase = |text: &str, phrase: &str| {
            let starts = [" as ", " at ", " on ", " am ", " per ", " au ", ":"];
            let is_tail = |rest: &str| {
                rest.trim_start_matches([' ', '('])
                    .chars()
                    .next()
                    .is_none_or(|c| c.is_ascii_digit())
                    || starts.iter().any(|it| rest.starts_with(it))
            };
            text.strip_prefix(phrase).is_some_and(is_tail)
        };
        let lists = [
            (OPENING, Self::Opening),
            (CLOSING, Self::Closing),
            (OTHER_BALANCES, Self::OtherBalance),
        ];
        let phrase = lists.into_iter().find(|(list, _)| {
            list.split(',').any(|phrase| texts().any(|text| is_phrase(text, phrase)))
        });
        let is_word = |text: &str| WORDS.split(' ').any(|word| word == text);
        let is_dated_balance =
            |text: &str| BEFORE_A_DATE.iter().any(|word| text != *word && is_phrase(text, word));
        match phrase {
            Some((_, kind)) => Some(kind),
            None if texts().any(is_dated_balance) => Some(Self::OtherBalance),
            None if texts().any(|text| text == "new balance") => Some(Self::NewBalance),
            None if texts().any(is_word) => Some(Self::Word),
            None => texts()
                .flat_map(|text| text.split(|c: char| !c.is_alphabetic()))
                .any(is_word)
                .then_some(Self::Mention),
        }
    }

    pub(super) fn is_balance(self) -> bool {
        !matches!(self, Self::Word | Self::Mention)
    }
}
