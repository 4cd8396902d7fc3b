"""The columns of a blotter."""

from ..._market.conventions import ROLL_NAMES
from ..._text import spellings
from ..tables import Schema
from ..tables import columns as c

_STRIKE = c.RATE.stated_by("strike_unit", "strike unit", "rate unit", doubtful="unit")
_LIVE = "active open new booked done verified validated confirmed matched pending approved amended ok y yes"
_SETTLEMENTS = spellings(
    physical="physicalotc physicalcleared physicalsettlement swap cleared delivery",
    cash="cashsettled cashsettlement",
    collateralized_cash_price="collateralisedcashprice cashprice ccp",
)
_COLUMNS = {
    "id": c.TEXT.called("tradeid dealid tradeno tradenumber tradereference trade deal ref reference name"),
    "instrument": c.TEXT.called("instrumenttype product producttype tradetype dealtype kind type"),
    "expiry": c.EXPIRY.called("firstcall firstcalldate exercisedate"),
    "start": c.START.called("effective swapstart swapstartdate issuedate"),
    "tenor": c.TENOR.called("term"),
    "end": c.END.called("maturity terminationdate swapend swapenddate"),
    "strike": _STRIKE.called("k strikerate strikeprice fixedrate coupon"),
    "strikes": c.TEXT.called("striketype"),
    "notional": c.AMOUNT.called("nominal notionalamount notionals principal amount size"),
    "side": c.TEXT.called("buysell longshort direction position bs ls buyorsell boughtsold longorshort"),
    "option": c.TEXT.called("payreceive payerreceiver payrec optiontype capfloor pr payorreceive type"),
    "call_put": c.one_of(spellings(cap="call c", floor="put p")).called("putcall cp"),
    "family": c.TEXT.called("product producttype instrumenttype tradetype dealtype type"),
    "period": c.FLOAT_PERIOD.called("resetfreq"),
    "fixed_period": c.FIXED_PERIOD,
    "frequency": c.PERIOD.called("freq paymentfrequency paymentfreq payfrequency payfreq couponfrequency"),
    "exercises": c.WHEN.called("exercisedates exerciseschedule calldates exercise"),
    "style": c.one_of(spellings(european="e", bermudan="b")).called("exercisestyle exercisetype optionstyle"),
    "cms_tenor": c.LENGTH,
    "fixing": c.RATE.called("lastfixing currentfixing"),
    "spread": c.RATE.called("margin"),
    "lower": c.RATE.called("lowerbound lowerbarrier rangelow couponfloor floor"),
    "upper": c.RATE.called("upperbound upperbarrier rangehigh couponcap cap"),
    "settlement": c.one_of(_SETTLEMENTS).called("settlementtype settlementmethod delivery"),
    "cash_method": c.one_of(_SETTLEMENTS).called("cashsettlementmethod settlementmethod"),
    "currency": c.CURRENCY.called("notionalcurrency notionalccy"),
    "index": c.INDEX.called("floatingrateoption floatingrateindex"),
    "day_count": c.DAY_COUNT,
    "fixed_day_count": c.TEXT.called("fixeddcc fixedbasis"),
    "float_day_count": c.TEXT.called("floatingdaycount floatdcc floatbasis"),
    # Each of these is read only to check that it is as the trade is priced.
    "status": c.one_of(spellings(live=f"{_LIVE} true", expired="matured")).called("tradestatus active live"),
    "value_date": c.DATE.called("settlementdate settledate date"),
    "reset": c.one_of(spellings(advance="inadvance", arrears="inarrears")).called("resettype fixingtype"),
    "stub": c.one_of(spellings(short_initial="shortfront", none="no")).called("stubtype stubconvention"),
    "roll": c.one_of(ROLL_NAMES).called("businessdayconvention bdc"),
    "payment_lag": c.DAYS.called("paylag paymentdelay"),
    "fixing_lag": c.DAYS.called("fixingdays resetlag"),
    "gearing": c.NUMBER.called("leverage multiplier quantity qty"),
}
_LABELS = "price mark premium upfront paid vol volatility implied asof"
SCHEMA = Schema(_COLUMNS, (("instrument",), ("tenor", "end"), ("strike",)), _LABELS)
