//! Golden bytes. A line of `golden.txt` has a layout's name and its bytes, as a release wrote them.
//! Add lines for new layouts, and never change one: data and peers of that release rely on it.

use std::num::NonZeroUsize;
use std::time::Duration;

use lockstep_clock::{Reading, RemoteClock, ReplicaId, Vector};
use lockstep_ledger::rows::{Backing, RowKey, RowVisitor};
use lockstep_ledger::{
    AccrualPage, Currency, Date, Fence, Freeze, Kind, Ledger, Operation, Original, PackedTransfers,
    Scope, Selection, StoredOutcome, StoredPosting, Terms, TextColumn, Time, Update,
};
use lockstep_order::{Batch, Epochs, Frontier, Orderer};
use lockstep_store::{Extent, Position, sealed};

use super::backup::{self, Item};
use super::charter::Charter;
use super::clients::Clients;
use super::codec;
use super::cuts::ArchiveId;
use super::files::{AppliedState, Checkpoint, Identity, RepairNote, StoredLedger};
use super::id_hasher::IdHasher;
use super::message::{Addition, Contact, Fetch, Message, Report, Room, RunId, Supply};
use super::nodes::{Founding, NodeId, NodeInfo};
use super::payload::{Draft, Head};
use super::record::{self, Digest, Mark};
use super::rows::{BatchRow, BlockRow, StoredLine, fenced_id, put_outcome, wide_key};
use super::version::Version;

const SF: ReplicaId = ReplicaId::new(1);
const EYE: ReplicaId = ReplicaId::new(2);
const NODE: u64 = 0x0102_0304_0506_0708;

/// Updates that leave something in each part of a ledger.
fn updates() -> Vec<Update> {
    let (usd, second) = (Currency::new("USD", None).unwrap(), Duration::from_secs(1));
    let operations = [
        Operation::open("a", usd, "50"),
        Operation::deposit("a", "1000.00".parse().unwrap()),
        Operation::hold("a", None, "7".parse().unwrap(), Some(second)),
        Operation::interest_run("may", Selection::new("USD", "").unwrap(), "1%".parse().unwrap()),
        Operation::lock("job", second),
        Operation::close("a"),
    ];
    let update = |(n, operation): (u8, Result<_, _>)| {
        Update::new(format!("k{n}").parse().unwrap(), operation.unwrap())
    };
    (1..).zip(operations).map(update).collect()
}

/// A value of each layout, encoded. Neighbouring fields differ, so that swapping them shows.
fn layouts() -> Vec<(&'static str, Vec<u8>)> {
    let (me, node, time) = (NodeInfo::new(SF, "sf", false), NodeId::new(NODE), Time::from(1000));
    let founding = Founding::new("bank", vec![me.clone(), NodeInfo::new(EYE, "eye", true)]);
    let first = Charter::draft(&founding).found(77, &[(SF, node)].into());

    let mut draft = Draft::default();
    draft.append(updates());
    let window = NonZeroUsize::MIN;
    let mut orderer = Orderer::new(SF, first.epochs(&[]), true, window, Frontier::default());
    assert!(orderer.start());
    orderer.stamp(draft.finish(Head { version: Version::FIRST, time, day: None }));
    let batch = orderer.unsynced()[0].clone();
    orderer.handle_synced();
    let (ack, vector, digest) = (orderer.ack().unwrap(), batch.vector().clone(), Digest([9; 32]));
    let mark = Mark { applied: vector.clone(), digest };

    let mut seats = first.seats.clone();
    let seat = seats.get_mut(&EYE).unwrap();
    (seat.address, seat.is_removed, seat.drop_outs) = (Some("h:1".into()), true, 3);
    let charter =
        first.followed_by(&first.epochs(&[]).force(vector.clone(), [SF].into()), seats, 1);
    let message = |message: Message| message.encode(charter.era()).to_vec();

    let reading =
        |wall, steady| Reading::new(Duration::from_micros(wall), Duration::from_micros(steady));
    let mut clock = RemoteClock::default();
    clock.handle_heartbeat(RemoteClock::default().heartbeat(reading(1, 2)), false, reading(3, 4));
    let contacts = [Contact::Good, Contact::Shaky, Contact::Lost];
    let report = Report {
        serial: 11,
        status: orderer.status(),
        mark: mark.clone(),
        index: 12,
        contacts: (2..).map(ReplicaId::new).zip(contacts).collect(),
        is_behind: true,
        is_leaving: false,
        ack: Some(ack.clone()),
        round: 13,
        answers: Some((RunId::new(14), 15)),
        heartbeat: clock.heartbeat(reading(5, 6)),
        addition: Addition::default(),
    };
    let fetch = Fetch { received: vector.clone(), applied: Default::default() };
    let supply = Supply { batches: vec![batch.clone()], decided: vector.clone(), has_more: true };

    let mut ledger = Ledger::backed(Default::default(), &NoRows, None).unwrap();
    ledger.advance_to(time);
    let outcomes: Vec<Option<StoredOutcome>> = updates()
        .iter()
        .map(|update| Some(ledger.apply(update, Original::Missing)))
        .chain([None])
        .collect();
    let position = |at: u8| codec::take::<Position>(&mut &[at][..]).unwrap();
    let identity = Identity {
        founding,
        me,
        node,
        charter: charter.clone().into(),
        is_frozen: true,
        is_rolled_back: false,
        version: Version::FIRST,
        voided: Vec::new(),
    };
    let damage = codec::take(&mut &codec::encode(&("0.log", 40u64, 8u64, "torn"))[..]).unwrap();
    let note = RepairNote { damage, owed: vector.clone(), folders: vec!["damaged/1".into()] };

    let extent = Extent::new(position(20), 3, batch.bytes());
    let (epoch, stamp) = (charter.epoch(), batch.stamp());
    let fenced = updates().remove(0).with_fence(Fence::new(5));
    // Release 0.1.0 pads no id. Neither release keeps the other's index.
    let hasher = IdHasher::new(node);
    let (fingerprint, padded) = (hasher.hash(b"k1"), hasher.fingerprint("k1"));

    let mut backup = backup::header(Version::FIRST);
    let items = [Item::Start(charter.clone()), Item::Batch(batch.clone()), Item::End(mark.clone())];
    (0..).zip(items).for_each(|(number, item)| item.put(&mut backup, number));

    let mut of_version_2 = layouts_of_version_2(&identity, &batch, &report);
    of_version_2.push(("id-fingerprint-padded", padded.short().to_le_bytes().to_vec()));
    let today = Date::new(2024, 1, 15).unwrap();
    of_version_2.extend(layouts_of_the_books(ledger, today));
    // A row of the index begins with its released fields, and has a date after them. A block's
    // then has its clients.
    let undated = |row: Vec<u8>| {
        let row = row.strip_suffix(&codec::encode(&Clients::default())[..]).unwrap_or(&row);
        row.strip_suffix(&codec::encode(&today)[..]).unwrap().to_vec()
    };
    let block = BlockRow {
        first_index: 7,
        time,
        epoch,
        stamp,
        vector,
        updates: extent,
        today,
        clients: Clients::default(),
    };
    let line = StoredLine { index: 2, kind: Kind::Deposit, amount: -3, balance: 4, date: today };
    let mut outcome_bytes = Vec::new();
    outcomes.iter().for_each(|outcome| put_outcome(&mut outcome_bytes, outcome.as_ref()));
    let of_version_1 = vec![
        ("batch", batch.bytes().to_vec()),
        ("frame", record::frame(mark, std::slice::from_ref(&batch)).0),
        ("message-batch", message(Message::Batch(batch))),
        ("message-ack", message(Message::Ack(ack))),
        ("message-report", message(Message::Report(report.into()))),
        ("message-fetch", message(Message::Fetch(fetch))),
        ("message-supply", message(Message::Supply(supply))),
        ("message-charter", message(Message::Charter(charter.clone().into()))),
        ("file-identity", identity.seal()),
        ("file-repair", sealed::encode(&note)),
        ("row-block", undated(codec::encode(&block))),
        ("row-block-outcomes", outcome_bytes),
        ("row-batch", codec::encode(&BatchRow { batch: extent, index: 6, time, digest })),
        ("row-line", undated(codec::encode(&line))),
        ("row-key", wide_key(1, 2).to_vec()),
        ("id-fingerprint", fingerprint.short().to_le_bytes().to_vec()),
        ("id-fenced", codec::encode(&fenced_id(&fenced))),
        ("backup", backup),
    ];
    [of_version_1, of_version_2].concat()
}

/// The backing of a ledger that begins empty.
struct NoRows;

impl Backing for NoRows {
    type Error = ();

    fn get_many(&self, _: &[RowKey], _: &mut dyn FnMut(usize, &[u8])) -> Result<(), ()> {
        Ok(())
    }

    fn scan(&self, _: &[u8], _: &mut RowVisitor) -> Result<(), ()> {
        Ok(())
    }

    fn postings(&self, _: u64, _: u64) -> Result<Vec<StoredPosting>, ()> {
        Err(())
    }

    fn wrong_row(&self) {}
}

/// The rows and the summary of `ledger` once it also has plans, tags and refunds, and the outcome of a page of an accrual.
fn layouts_of_the_books(mut ledger: Ledger, today: Date) -> Vec<(&'static str, Vec<u8>)> {
    let (first, terms) =
        (Date::new(2023, 12, 30).unwrap(), Terms::new("50%".parse().unwrap()).unwrap());
    let operations = [
        Operation::time_zone("UTC"),
        Operation::plan("p", first, terms),
        Operation::enrol("p", first, Scope::of_prefix("b").unwrap()),
        Operation::enrol("p", first, Scope::of_account("a").unwrap()),
        Ok(Operation::close_period(first)),
        Operation::accrue("p", today.previous(), None),
    ];
    ledger.advance_to_day(Time::from(2000), Some(today));
    let mut apply = |operation: Result<_, _>| {
        ledger.apply(&Update::new("k".parse().unwrap(), operation.unwrap()), Original::Missing)
    };
    let mut accrued = operations.map(&mut apply).map(Result::unwrap).last().unwrap().clone();
    let names = ["n", "t"].map(|name| name.parse().ok());
    accrued.page = Some(AccrualPage::new(today, 3, names).into());

    let amount = || "0.01".parse().unwrap();
    let paid = apply(Operation::deposit("a", amount())).unwrap().postings.into_vec();
    let steps = [
        Operation::tag("a", vec!["k=v".parse().unwrap()].try_into().unwrap()),
        Operation::hold("a", None, amount(), None),
        Operation::capture_part("k", amount()),
        Operation::refund("r", amount()),
        Operation::ceiling("a", "7"),
        Operation::freeze("a", Freeze::Credits),
    ];
    let group =
        Update::new("k".parse().unwrap(), Operation::atomic(steps.map(Result::unwrap)).unwrap());
    ledger.apply(&group, Original::Posted(paid)).unwrap();

    let (mut rows, mut outcome) = (Vec::new(), Vec::new());
    put_outcome(&mut outcome, Some(&Ok(accrued)));
    ledger.take_changes(usize::MAX, |key, value| codec::put(&mut rows, &(key, value)));
    let mut stored = StoredLedger { summary: ledger.summary(), ..Default::default() };
    stored.highest_ids.add("k1");
    vec![
        ("ledger-rows", rows),
        ("ledger-summary", codec::encode(&stored)),
        ("2-outcome-accrual", outcome),
    ]
}

/// The layouts that version 2 adds, made from values of version 1.
fn layouts_of_version_2(
    identity: &Identity,
    batch: &Batch,
    report: &Report,
) -> Vec<(&'static str, Vec<u8>)> {
    let version = Version::new(2);
    let raising = next(&identity.charter).raised_to(version);
    let charter = next(&raising).with_read_lease(Some(Duration::from_millis(750)));
    let archive = raising.cuts.clone();
    assert_eq!(charter.archive, ArchiveId::of(&archive));
    let message = |message: Message| message.encode(charter.era()).to_vec();

    let mut draft = Draft::default();
    draft.append(updates().split_off(5));
    let head = Head { version, time: Time::from(1000), day: None };
    let addition = Addition {
        version,
        is_intact: true,
        has_stayed_up: false,
        is_busy: true,
        is_withholding: false,
        ack_hashes: vec![batch.hash()],
        room: Room::Tight,
        read_lease: Some(Duration::from_secs(2)),
        lease_from: Some(Reading::new(Duration::from_micros(7), Duration::from_micros(8))),
    };
    let report = Report { addition, ..report.clone() };
    let ack = Message::HashedAck(report.ack.clone().unwrap(), vec![batch.hash()]);
    let (voided, shared) = (vec![batch.hash()], charter.clone().into());
    let identity = Identity { version, voided, charter: shared, ..identity.clone() };
    let mut backup = backup::header(version);
    Item::Cuts(archive.clone()).put(&mut backup, 1);
    vec![
        ("2-payload", draft.finish(head).to_vec()),
        ("2-payload-day", draft.finish(Head { day: Some(Date::MAX), ..head }).to_vec()),
        ("2-payload-client", {
            draft.credit(1, "till".parse().unwrap());
            draft.finish(head).to_vec()
        }),
        ("2-payload-packed", {
            let ids = TextColumn::of_uuids("k", (0..32).collect::<Vec<u8>>());
            let accounts = (TextColumn::of(&["a:1", "a:22"]), TextColumn::of(&["b", "b"]));
            let packed = PackedTransfers::new(ids, accounts, (&[5, 300], 2), "USD".parse().ok());
            draft.append_list(packed.unwrap().into());
            draft.finish(head).to_vec()
        }),
        ("2-charter-raising", codec::encode(&raising)),
        ("2-charter", codec::encode(&charter)),
        ("2-message-report", message(Message::Report(report.into()))),
        ("2-message-ack", message(ack)),
        ("2-message-probe", message(Message::Probe(7))),
        ("2-message-echo", message(Message::Echo(7))),
        ("2-message-fetch-cuts", message(Message::FetchCuts(7))),
        ("2-message-cuts", message(Message::Cuts(7, archive))),
        ("2-file-identity", identity.seal()),
        ("2-backup-cuts", backup),
    ]
}

/// The charter after one more epoch. From version 2 on, it keeps only the last cut.
fn next(charter: &Charter) -> Charter {
    let cut = Vector::from_iter([(SF, charter.epoch().get())]);
    charter.followed_by(&Epochs::from_cuts(vec![cut], [SF].into()), charter.seats.clone(), 1)
}

#[test]
fn a_charter_of_any_version_reads_back_and_stays_small() {
    let founding = Founding::new("bank", vec![NodeInfo::new(SF, "sf", false)]);
    let draft = Charter::draft(&founding);
    let mut all = vec![draft.clone(), draft.clone().at_version(Version::NEWEST)];
    all.push(draft.found(77, &[(SF, NodeId::new(NODE))].into()));
    for epoch in 2..100 {
        let charter = next(all.last().unwrap());
        all.push(if epoch == 40 { charter.raised_to(Version::NEWEST) } else { charter });
    }
    for charter in &all {
        assert_eq!(codec::take(&mut &codec::encode(charter)[..]).as_ref(), Some(charter));
    }
    let last = all.last().unwrap();
    assert_eq!((last.epoch().get(), last.version(), last.cuts.len()), (99, Version::NEWEST, 1));
}

#[test]
fn version_1_allows_exactly_the_kinds_of_release_0_1_0() {
    assert_eq!(Kind::ALL.iter().position(|&kind| kind == Kind::Lapse), Some(17));
    assert!(updates().iter().all(|update| Version::needed_for(update) == Version::FIRST));
    let dated = updates().remove(1).with_date(Some(Date::MIN)).unwrap();
    let closing = Update::new(dated.id.clone(), Operation::close_period(Date::MIN));
    assert_eq!([dated, closing].map(|it| Version::needed_for(&it).get()), [2, 2]);
}

#[test]
fn a_checkpoint_of_release_0_1_0_still_reads() {
    let mut lines = include_str!("golden.txt").lines();
    let bytes = hex::decode(lines.find_map(|line| line.strip_prefix("file-checkpoint ")).unwrap());
    let Checkpoint { node, replay_from, log_end, applied, mut ledger, state } =
        sealed::decode::<Checkpoint<Ledger>>(&bytes.unwrap()).unwrap();
    assert_eq!((node, replay_from.get(), log_end.get()), (Some(NodeId::new(NODE)), 20, 30));
    let account = ledger.account("a").unwrap();
    let (digest, last_id, last_line) = (Digest([9; 32]), "k6".into(), Some((account.number(), 4)));
    let expected =
        AppliedState { batches: 1, index: 6, digest, last_id, last_line, last_spill: Some(5) };
    assert_eq!((state, applied.counts().total()), (expected, 1));
    assert_eq!([account.balance(), account.held()].map(|it| it.to_string()), ["1010.00", "7.00"]);
    assert_eq!((ledger.size(), ledger.now().millis()), (5, 1000));
    assert_eq!(ledger.apply(&updates()[3], Original::Missing).unwrap_err().reason(), "PERIOD_PAID");
}

#[test]
fn each_layout_has_its_released_bytes() {
    let (layouts, golden) = (layouts(), include_str!("golden.txt"));
    let lines = layouts.iter().map(|(name, bytes)| format!("{name} {}", hex::encode(bytes)));
    let lacking: Vec<_> = lines.filter(|line| !golden.lines().any(|it| it == line)).collect();
    assert!(lacking.is_empty(), "golden.txt lacks these lines:\n{}", lacking.join("\n"));
    // The other line is the checkpoint of release 0.1.0, which is only ever read.
    assert_eq!(layouts.len() + 1, golden.lines().count());
}
