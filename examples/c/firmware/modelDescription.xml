<?xml version="1.0" encoding="UTF-8"?>
<fmiModelDescription fmiVersion="2.0" modelName="gauge" guid="bms-hil-example-gauge" variableNamingConvention="structured">
  <CoSimulation modelIdentifier="gauge" canBeInstantiatedOnlyOncePerProcess="true"/>
  <DefaultExperiment stepSize="0.1"/>
  <ModelVariables>
    <ScalarVariable name="parallel" valueReference="0" causality="parameter" variability="fixed"><Real start="1"/></ScalarVariable>
    <ScalarVariable name="rated_current_a" valueReference="1" causality="parameter" variability="fixed"><Real start="35"/></ScalarVariable>
    <ScalarVariable name="health_ppm" valueReference="2" causality="parameter" variability="fixed"><Real start="0"/></ScalarVariable>
    <ScalarVariable name="health_weight" valueReference="3" causality="parameter" variability="fixed"><Real start="0"/></ScalarVariable>
    <ScalarVariable name="resistance_ppm" valueReference="4" causality="parameter" variability="fixed"><Real start="0"/></ScalarVariable>
    <ScalarVariable name="saved_health_ppm" valueReference="5" causality="output" variability="discrete"><Real/></ScalarVariable>
    <ScalarVariable name="saved_health_weight" valueReference="6" causality="output" variability="discrete"><Real/></ScalarVariable>
    <ScalarVariable name="saved_resistance_ppm" valueReference="7" causality="output" variability="discrete"><Real/></ScalarVariable>
    <ScalarVariable name="soc_pct" valueReference="8" causality="output" variability="discrete"><Real/></ScalarVariable>
    <ScalarVariable name="soh_pct" valueReference="9" causality="output" variability="discrete"><Real/></ScalarVariable>
    <ScalarVariable name="i_max_a" valueReference="10" causality="output" variability="discrete"><Real/></ScalarVariable>
    <ScalarVariable name="i_max_charge_a" valueReference="11" causality="output" variability="discrete"><Real/></ScalarVariable>
    <ScalarVariable name="time_to_limit_s" valueReference="12" causality="output" variability="discrete"><Real/></ScalarVariable>
    <ScalarVariable name="current_a" valueReference="13" causality="input" variability="discrete"><Real start="0"/></ScalarVariable>
    <ScalarVariable name="temperature_c" valueReference="14" causality="input" variability="discrete"><Real start="25"/></ScalarVariable>
    <ScalarVariable name="cell_voltage_v[1]" valueReference="15" causality="input" variability="discrete"><Real start="0"/></ScalarVariable>
    <ScalarVariable name="cell_voltage_v[2]" valueReference="16" causality="input" variability="discrete"><Real start="0"/></ScalarVariable>
    <ScalarVariable name="cell_voltage_v[3]" valueReference="17" causality="input" variability="discrete"><Real start="0"/></ScalarVariable>
    <ScalarVariable name="cell_voltage_v[4]" valueReference="18" causality="input" variability="discrete"><Real start="0"/></ScalarVariable>
    <ScalarVariable name="cell_voltage_v[5]" valueReference="19" causality="input" variability="discrete"><Real start="0"/></ScalarVariable>
    <ScalarVariable name="cell_voltage_v[6]" valueReference="20" causality="input" variability="discrete"><Real start="0"/></ScalarVariable>
    <ScalarVariable name="cell_voltage_v[7]" valueReference="21" causality="input" variability="discrete"><Real start="0"/></ScalarVariable>
    <ScalarVariable name="cell_voltage_v[8]" valueReference="22" causality="input" variability="discrete"><Real start="0"/></ScalarVariable>
    <ScalarVariable name="cell_voltage_v[9]" valueReference="23" causality="input" variability="discrete"><Real start="0"/></ScalarVariable>
    <ScalarVariable name="cell_voltage_v[10]" valueReference="24" causality="input" variability="discrete"><Real start="0"/></ScalarVariable>
    <ScalarVariable name="cell_voltage_v[11]" valueReference="25" causality="input" variability="discrete"><Real start="0"/></ScalarVariable>
    <ScalarVariable name="cell_voltage_v[12]" valueReference="26" causality="input" variability="discrete"><Real start="0"/></ScalarVariable>
  </ModelVariables>
  <ModelStructure>
    <Outputs><Unknown index="6"/><Unknown index="7"/><Unknown index="8"/><Unknown index="9"/><Unknown index="10"/><Unknown index="11"/><Unknown index="12"/><Unknown index="13"/></Outputs>
    <InitialUnknowns><Unknown index="6"/><Unknown index="7"/><Unknown index="8"/><Unknown index="9"/><Unknown index="10"/><Unknown index="11"/><Unknown index="12"/><Unknown index="13"/></InitialUnknowns>
  </ModelStructure>
</fmiModelDescription>
