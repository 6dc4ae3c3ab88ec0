-- A history of format_version 1: five nights on a virtual rig, with a growing SOC bias.
PRAGMA application_id = 1112033612;
PRAGMA user_version = 1;
BEGIN TRANSACTION;
CREATE TABLE checks (result INTEGER NOT NULL REFERENCES results, name TEXT NOT NULL,
        outcome TEXT NOT NULL, unit TEXT NOT NULL, worst_error REAL, error_limit REAL, margin REAL,
        mean_error REAL, source TEXT NOT NULL);
INSERT INTO "checks" VALUES(1,'soc_pct','passed','%',0.59378853788672,5.00499999999999900524e+00,4.41121146211327896935e+00,3.85453798753403631405e-01,'modelled on GB/T 38661-2020; no conformance is claimed');
INSERT INTO "checks" VALUES(2,'soc_pct','passed','%',1.89378853788672074642e+00,5.00499999999999900524e+00,3.11121146211327825881e+00,1.62874121683686623462e+00,'modelled on GB/T 38661-2020; no conformance is claimed');
INSERT INTO "checks" VALUES(3,'soc_pct','passed','%',3.19378853788672145697e+00,5.00499999999999900524e+00,1.81121146211327754826e+00,2.87359151623806363673e+00,'modelled on GB/T 38661-2020; no conformance is claimed');
INSERT INTO "checks" VALUES(4,'soc_pct','passed','%',4.49378853788672216751e+00,5.00499999999999900524e+00,5.11211462113276837726e-01,4.1184617757191,'modelled on GB/T 38661-2020; no conformance is claimed');
INSERT INTO "checks" VALUES(5,'soc_pct','failed','%',5.79378853788672287805e+00,5.00499999999999900524e+00,-7.88788537886723872816e-01,5.36323223480093691506e+00,'modelled on GB/T 38661-2020; no conformance is claimed');
CREATE TABLE nights (id INTEGER PRIMARY KEY, name TEXT NOT NULL UNIQUE,
        options TEXT NOT NULL, status INTEGER, allure_history TEXT);
INSERT INTO "nights" VALUES(1,'20261221-164400','-n 0 -m smoke --defect soc-bias=0.5 --firmware 2.1',0,NULL);
INSERT INTO "nights" VALUES(2,'20261221-164450','-n 0 -m smoke --defect soc-bias=1.8 --firmware 2.2',0,NULL);
INSERT INTO "nights" VALUES(3,'20261221-164541','-n 0 -m smoke --defect soc-bias=3.1 --firmware 2.3',0,NULL);
INSERT INTO "nights" VALUES(4,'20261221-164618','-n 0 -m smoke --defect soc-bias=4.4 --firmware 2.4',0,NULL);
INSERT INTO "nights" VALUES(5,'20261221-164703','-n 0 -m smoke --defect soc-bias=5.7 --firmware 2.5',1,NULL);
CREATE TABLE remarks (night TEXT NOT NULL REFERENCES nights (name), rig TEXT NOT NULL,
        outcome TEXT, text TEXT NOT NULL);
CREATE TABLE results (id INTEGER PRIMARY KEY, night TEXT NOT NULL REFERENCES nights (name),
        rig TEXT NOT NULL, test TEXT NOT NULL, outcome TEXT NOT NULL, attempt INTEGER NOT NULL,
        message TEXT NOT NULL, duration_s REAL NOT NULL, firmware TEXT);
INSERT INTO "results" VALUES(1,'20261221-164400','virtual-ev (virtual)','test_cases/test_smoke.py::test_soc_follows_pulses_with_short_rests[virtual-ev]','passed',1,'',1.01530721509998329561e+01,'2.1');
INSERT INTO "results" VALUES(2,'20261221-164450','virtual-ev (virtual)','test_cases/test_smoke.py::test_soc_follows_pulses_with_short_rests[virtual-ev]','passed',1,'',8.15470722600002773106e+00,'2.2');
INSERT INTO "results" VALUES(3,'20261221-164541','virtual-ev (virtual)','test_cases/test_smoke.py::test_soc_follows_pulses_with_short_rests[virtual-ev]','passed',1,'',5.09136051699988456675e+00,'2.3');
INSERT INTO "results" VALUES(4,'20261221-164618','virtual-ev (virtual)','test_cases/test_smoke.py::test_soc_follows_pulses_with_short_rests[virtual-ev]','passed',1,'',6.78019340499940881272e+00,'2.4');
INSERT INTO "results" VALUES(5,'20261221-164703','virtual-ev (virtual)','test_cases/test_smoke.py::test_soc_follows_pulses_with_short_rests[virtual-ev]','failed',1,'soc_pct is 5.79 points too high (optimistic) at 480 s; the limit is 5.00 points.
Worst point, at 480 s: reported 29.10 %, reference 23.31 %, margin -0.79 points.
Outside the band for 455 s, from 55 s to 510 s; no excursion is allowed.
Mean error: 5.36 points over 501 samples.
Reference: aekf
Meaning: charge in the mean cell over its present capacity
Limit: modelled on GB/T 38661-2020; no conformance is claimed',8.4555920849998074118e+00,'2.5');
CREATE INDEX results_by_night ON results (night);
CREATE INDEX checks_by_result ON checks (result);
COMMIT;
