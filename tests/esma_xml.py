"""Synthetic loans as ESMA's auth.099."""


def amount(value):
    return f'<Val><Amt Ccy="EUR">{value}</Amt></Val>'


def collateral(name, kind, value):
    return (
        f"<Coll><CollIdr><OrgnlIdr>{name}</OrgnlIdr><NewIdr>{name}</NewIdr></CollIdr><CollCmonData>"
        f"<Dtls><CollTp><Cd>{kind}</Cd></CollTp></Dtls><Valtn>"
        f"<InfAtOrgtn><ValtnAmt>{amount(1)}</ValtnAmt><LnToVal><Rate>88</Rate></LnToVal></InfAtOrgtn>"
        f"<CurInf><ValtnAmt>{amount(value)}</ValtnAmt><LnToVal><Rate>70</Rate></LnToVal></CurInf>"
        "</Valtn></CollCmonData></Coll>"
    )


def record(number, items="", original=None):
    return (
        f"<UndrlygXpsrRcrd><UndrlygXpsrId><NewUndrlygXpsrIdr>N{number}</NewUndrlygXpsrIdr>"
        f"<OrgnlUndrlygXpsrIdr>L{number}</OrgnlUndrlygXpsrIdr><OrgnlOblgrIdr>B{number}</OrgnlOblgrIdr></UndrlygXpsrId>"
        f"<UndrlygXpsrData><PmryOblgrIncm><IncmVal>{amount(50000)}</IncmVal></PmryOblgrIncm>"
        "<OrgtnDt><Dt>2018-11-15</Dt></OrgtnDt><MtrtyDt><Dt>2048-11-15</Dt></MtrtyDt>"
        f"<OrgnlPrncplBal>{original or amount(220000)}</OrgnlPrncplBal><CurPrncplBal>{amount(200000)}</CurPrncplBal>"
        "<AmtstnTp><Cd>FRXX</Cd></AmtstnTp><IntrstRateDtls><Tp><Cd>FXPR</Cd></Tp><CurRate><Rate>3.5</Rate></CurRate>"
        "<CurIntrstRateMrgn><Rate>1.2</Rate></CurIntrstRateMrgn><RstIntrvl><Mnth>120</Mnth></RstIntrvl>"
        "<FrstRvsnData><IntrstRvsnDt><Dt>2028-11-15</Dt></IntrstRvsnDt></FrstRvsnData>"
        "<ScndRvsnData><IntrstRvsnDt><Dt>2038-11-15</Dt></IntrstRvsnDt></ScndRvsnData></IntrstRateDtls>"
        f"<AcctSts><Cd>PERF</Cd></AcctSts>{items}</UndrlygXpsrData></UndrlygXpsrRcrd>\n"
    )


def document(records):
    return (
        '<?xml version="1.0" encoding="UTF-8"?><Document xmlns="urn:esma:xsd:DRAFT1auth.099.001.04">'
        f"<ScrtstnRpt><CutOffDt>2023-12-31</CutOffDt>{records}</ScrtstnRpt></Document>"
    )
