<?xml version="1.0"?>
<feed xmlns="http://www.w3.org/2005/Atom" xmlns:e="http://naesb.org/espi">
  <entry><link rel="self" href="/UsagePoint/7"/>
    <content><e:UsagePoint><e:ServiceCategory><e:kind>0</e:kind></e:ServiceCategory></e:UsagePoint></content></entry>
  <entry><link rel="self" href="/UsagePoint/7/MeterReading/1"/><link rel="related" href="/ReadingType/1"/>
    <content><e:MeterReading/></content></entry>
  <entry><link rel="self" href="/ReadingType/1"/>
    <content><e:ReadingType><e:flowDirection>1</e:flowDirection><e:powerOfTenMultiplier>-3</e:powerOfTenMultiplier><e:uom>72</e:uom></e:ReadingType></content></entry>
  <entry><link rel="up" href="/UsagePoint/7/MeterReading/1/IntervalBlock"/>
    <content><e:IntervalBlock>
      <e:IntervalReading><e:timePeriod><e:duration>900</e:duration><e:start>1705104000</e:start></e:timePeriod><e:value>250000</e:value></e:IntervalReading>
      <e:IntervalReading><e:ReadingQuality><e:quality>9</e:quality></e:ReadingQuality><e:timePeriod><e:duration>900</e:duration><e:start>1705104900</e:start></e:timePeriod><e:value>125000</e:value></e:IntervalReading></e:IntervalBlock></content></entry>
  <entry><link rel="self" href="/UsagePoint/7/MeterReading/2"/><link rel="related" href="/ReadingType/2"/>
    <content><e:MeterReading/></content></entry>
  <entry><link rel="self" href="/ReadingType/2"/>
    <content><e:ReadingType><e:flowDirection>19</e:flowDirection><e:powerOfTenMultiplier>3</e:powerOfTenMultiplier><e:uom>72</e:uom></e:ReadingType></content></entry>
  <entry><link rel="up" href="/UsagePoint/7/MeterReading/2/IntervalBlock"/>
    <content><e:IntervalBlock>
      <e:IntervalReading><e:timePeriod><e:duration>900</e:duration><e:start>1705104000</e:start></e:timePeriod><e:value>0</e:value></e:IntervalReading>
      <e:IntervalReading><e:timePeriod><e:duration>900</e:duration><e:start>1705104900</e:start></e:timePeriod><e:value>2</e:value></e:IntervalReading></e:IntervalBlock></content></entry>
  <entry><link rel="self" href="/UsagePoint/7/MeterReading/3"/><link rel="related" href="/ReadingType/3"/>
    <content><e:MeterReading/></content></entry>
  <entry><link rel="self" href="/ReadingType/3"/>
    <content><e:ReadingType><e:flowDirection>1</e:flowDirection><e:powerOfTenMultiplier>0</e:powerOfTenMultiplier><e:uom>72</e:uom></e:ReadingType></content></entry>
  <entry><link rel="up" href="/UsagePoint/7/MeterReading/3/IntervalBlock"/>
    <content><e:IntervalBlock>
      <e:IntervalReading><e:timePeriod><e:duration>1800</e:duration><e:start>1705104000</e:start></e:timePeriod><e:value>375</e:value></e:IntervalReading></e:IntervalBlock></content></entry>
  <entry><link rel="self" href="/UsagePoint/7/MeterReading/4"/><link rel="related" href="/ReadingType/4"/>
    <content><e:MeterReading/></content></entry>
  <entry><link rel="self" href="/ReadingType/4"/>
    <content><e:ReadingType><e:flowDirection>1</e:flowDirection><e:powerOfTenMultiplier>0</e:powerOfTenMultiplier><e:uom>73</e:uom></e:ReadingType></content></entry>
  <entry><link rel="up" href="/UsagePoint/7/MeterReading/4/IntervalBlock"/>
    <content><e:IntervalBlock>
      <e:IntervalReading><e:timePeriod><e:duration>900</e:duration><e:start>1705104000</e:start></e:timePeriod><e:value>99</e:value></e:IntervalReading></e:IntervalBlock></content></entry>
</feed>
